"""The disk cache, and compilation for other processors."""

import json
import shutil
import threading

import numpy as np
import pytest
from numba.extending import overload
from support import ROOT, run_python

from flowstretch.kernels.compiling import kernel

TRACE = """
import json, flowstretch as fs
from flowstretch.kernels.tracer import advance
flows = fs.spectral_flow((32, 32), velocity_std=0.3, seed=1), fs.cellular_flow()
result = [fs.trace(flow, [0.7, 1.1], times=5).F.values.tolist() for flow in flows]
print(json.dumps([sum(advance.stats.cache_misses.values()), len(advance.signatures), result]))
"""
SAMPLE = "import flowstretch as fs; print(float(fs.shear_flow().sample(0, 2).u))"


@pytest.mark.slow
def test_a_second_process_compiles_nothing():
    first, second = (json.loads(run_python(TRACE)) for _ in range(2))
    assert second[:2] == [0, 1]
    assert second[2] == first[2]


@pytest.mark.slow
def test_a_generic_processor_gives_the_same_answers(tmp_path):
    generic = run_python(TRACE, NUMBA_CPU_NAME="generic", NUMBA_CACHE_DIR=str(tmp_path))
    np.testing.assert_allclose(json.loads(generic)[2], json.loads(run_python(TRACE))[2], atol=1e-9)


@pytest.fixture
def copy(tmp_path):
    shutil.copytree(
        ROOT / "flowstretch", tmp_path / "flowstretch", ignore=shutil.ignore_patterns("__pycache__")
    )
    return tmp_path


@pytest.mark.slow
def test_editing_a_helper_takes_effect(copy):
    assert run_python(SAMPLE, cwd=copy) == "2.0"
    helper = copy / "flowstretch/kernels/fields/linear.py"
    helper.write_text(helper.read_text("utf-8").replace("xy * x + yy * y", "3 * yy * y"), "utf-8")
    assert run_python(SAMPLE, cwd=copy) == "6.0"


@pytest.mark.slow
def test_runs_with_nowhere_to_cache(copy):
    # Permissions do not stop root, so a file stands where each cache folder would go.
    (blocked := copy / "flowstretch/kernels/__pycache__").touch()
    places = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    assert run_python(SAMPLE, cwd=copy, **places) == "2.0"


def test_nothing_is_compiled_where_ctrl_c_lands():
    threads = []

    def mark(values):
        """Stands for any Python that the compiler runs."""

    @overload(mark)
    def compile_mark(values):
        threads.append(threading.current_thread())
        return lambda values: None

    def double(values):
        mark(values)
        values[0] *= 2

    compiled = kernel(double)
    compiled._cache.disable()
    compiled(values := np.ones(1))
    assert values[0] == 2
    assert threads
    assert threading.main_thread() not in threads
