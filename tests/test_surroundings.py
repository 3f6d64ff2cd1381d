"""Limits on input, and the machines, consoles and caches that the library has to live with."""

import contextlib
import io
import os
import sys
from dataclasses import replace

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
from support import gridded, run_command, run_python

import flowstretch as fs
from flowstretch.common import memory
from flowstretch.common.threads import thread_count
from flowstretch.plot.style import with_units

HUGE = {
    "deck": "PERMX\n50000000*5 50000000*5 /",
    "raster": "ncols 100000\nnrows 100000\ncellsize 1\n1 2 3",
    "tecplot": "VARIABLES=X,Y,U,V\nZONE I=10000, J=10000, F=BLOCK\n400000000*1.0",
    "vti": '<VTKFile type="ImageData"><ImageData WholeExtent="0 4999 0 4999 0 0">'
    '<Piece Extent="0 4999 0 4999 0 0"/></ImageData></VTKFile>',
}


@pytest.mark.slow
def test_input_past_a_limit_is_refused_before_it_takes_memory(tmp_path):
    for name, text in HUGE.items():
        (tmp_path / name).write_text(text)
    with netCDF4.Dataset(tmp_path / "map.nc", "w") as root:
        for name in "xy":
            root.createDimension(name, 20_000)
            root.createVariable(name, "f8", (name,))[:] = np.arange(20_000)
        root.createVariable("K", "f4", ("y", "x"), zlib=True, chunksizes=(500, 500))
    code = """
        import pathlib, re, tracemalloc
        from click.testing import CliRunner
        from flowstretch.cli import main
        import flowstretch.io.kinds
        tracemalloc.start()
        for path in pathlib.Path().iterdir():
            output = CliRunner().invoke(main, ["inspect", str(path)]).output
            assert re.search("at most 60,000,000|unpacks to over", output), output
        print(tracemalloc.get_traced_memory()[1] < 200e6)
    """
    assert run_python(code, cwd=tmp_path) == "True"


@pytest.mark.parametrize("format", ["npy", "list", "hdf5", "netcdf"])
def test_only_one_layer_of_a_stack_counts(format, tmp_path, monkeypatch):
    stack, path = 1 + np.random.default_rng(0).random((30, 12, 10)), tmp_path / "stack.npy"
    if format == "netcdf":
        data = xr.DataArray(stack, {"y": range(12), "x": range(10)}, ("z", "y", "x"), "K")
        data.to_netcdf(path)
    elif format == "hdf5":
        with h5py.File(path, "w") as root:
            root.update(K=stack, again=stack)
    else:
        np.save(path, stack.ravel() if format == "list" else stack)
    monkeypatch.setattr("flowstretch.io.limits.MOST_NUMBERS", 200)
    field = fs.read_conductivity(path, layer=7, shape=stack.shape if format == "list" else None)
    np.testing.assert_array_equal(field, stack[7])


@pytest.fixture
def field(flow):
    return gridded(flow, np.arange(0, 6, 0.25), np.arange(0, 4, 0.25))[["u", "v"]]


@pytest.mark.slow
def test_netcdf_in_several_threads(field, tmp_path):
    field.to_netcdf(tmp_path / "field.nc")
    code = """
        from concurrent.futures import ThreadPoolExecutor
        import flowstretch as fs
        with ThreadPoolExecutor(4) as pool:
            print({each.u.shape for each in pool.map(fs.read_velocity, ["field.nc"] * 100)})
    """
    assert run_python(code, cwd=tmp_path) == "{(16, 24)}"


def test_a_link_to_another_file_is_not_followed(field, tmp_path):
    field.to_netcdf(tmp_path / "other.nc")
    field.rename(u="p", v="q").to_netcdf(tmp_path / "field.nc")
    with h5py.File(tmp_path / "field.nc", "a") as root:
        root["run"] = h5py.ExternalLink(tmp_path / "other.nc", "/")
    with pytest.raises(ValueError, match="'run' is a link to another file"):
        fs.read_velocity(tmp_path / "field.nc")


@pytest.mark.parametrize(
    ("entry", "place"),
    [("0::/slurm/job/step", "slurm/job/memory.max"),
     ("4:memory:/slurm/job/step", "memory/slurm/job/memory.limit_in_bytes")],
)  # fmt: skip
def test_the_memory_limit_of_a_nested_group(entry, place, tmp_path, monkeypatch):
    (limit := tmp_path / place).parent.joinpath("step").mkdir(parents=True)
    limit.write_text(f"{2e9:.0f}\n")
    (limit.parent / "step" / limit.name).write_text("max\n")
    (tmp_path / "cgroup").write_text(f"{entry}\n")
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    with pytest.raises(MemoryError, match=r"[01]\.\d GB is available"):
        memory.require_memory(2e9, "a request", "ask for less")


@pytest.mark.parametrize(
    ("entry", "names"),
    [("0::/job", "job/memory.max memory.current inactive_file"),
     ("4:memory:/job", "memory/job/memory.limit_in_bytes memory.usage_in_bytes total_active_file")],
)  # fmt: skip
def test_other_processes_of_a_group_count_but_not_its_cache(entry, names, tmp_path, monkeypatch):
    limit, use, cache = names.split()
    (job := (tmp_path / limit).parent).mkdir(parents=True)
    (tmp_path / limit).write_text("1000000000\n")
    (job / use).write_text("950000000\n")
    (job / "memory.stat").write_text(f"anon 800000000\n{cache} 150000000\n")
    (tmp_path / "cgroup").write_text(f"{entry}\n")
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    assert memory.available_bytes() == 2e8


@pytest.mark.slow
@pytest.mark.parametrize("words", ["mix --time 1", "transport", "validate --lines 100"])
def test_a_full_disk_ends_a_command_with_one_line(words, tmp_path):
    code = f"""
        import pathlib, resource
        from click.testing import CliRunner
        from flowstretch.cli import main
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
        words = "{words} --size 32,16 --out results".split()
        done = CliRunner().invoke(main, words, catch_exceptions=False)
        print(done.exit_code, done.output.splitlines()[-1], list(pathlib.Path("results").iterdir()))
    """
    said = run_python(code, cwd=tmp_path)
    assert said.startswith("1 Error: cannot write") and "may be full" in said
    assert said.endswith("[]")


def test_threads_keep_to_the_quota_of_cores(monkeypatch):
    monkeypatch.delenv("FLOWSTRETCH_THREADS", raising=False)
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    monkeypatch.setattr("loky.backend.context._cpu_count_cgroup", lambda count: 1)
    assert thread_count(None) == 1


@pytest.mark.slow
def test_a_cache_that_is_damaged_or_full_costs_only_a_compilation(tmp_path):
    (tmp_path / "own.py").write_text(
        "from flowstretch.kernels.compiling import kernel\n@kernel\ndef twice(x): return 2 * x\n"
    )
    code = "import own; print(own.twice(4))"
    assert run_python(code, cwd=tmp_path) == "8"
    for pattern in ("*.nbc", "*.nbi"):
        (file,) = tmp_path.rglob(pattern)
        file.write_bytes(b"")
        assert run_python(code, cwd=tmp_path) == "8"
    file.unlink()
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10)); "
    assert run_python(full * (sys.platform == "linux") + code, cwd=tmp_path) == "8"


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_results_print_on_a_console_without_greek(report, encoding):
    with contextlib.redirect_stdout(pipe := io.TextIOWrapper(io.BytesIO(), encoding)):
        print(report, report.statistics, report.frames, flush=True)
    assert b"lambda_c" in pipe.buffer.getvalue()
    assert b"?" not in pipe.buffer.getvalue()


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_names_that_are_not_utf_8(field, flow, tmp_path):
    (folder := tmp_path / os.fsdecode(b"d\xe9p\xf4t")).mkdir()
    field.to_netcdf(tmp_path / "field.nc")
    path = (tmp_path / "field.nc").rename(folder / os.fsdecode(b"caf\xe9.nc"))
    assert run_command("inspect", path).exit_code == 0
    fs.Flow.from_velocity(fs.read_velocity(path)).to_netcdf(path)
    assert fs.load(path).attrs["source"].startswith("caf")


@pytest.mark.parametrize(("unit", "shown"), [("1/s", "1/s"), ("mm2 s-1", "mm² s⁻¹")])
def test_only_exponents_are_raised_in_a_unit(unit, shown):
    assert with_units("rate", xr.DataArray(0, attrs={"units": unit})) == f"rate [{shown}]"


def test_a_saved_verdict_is_drawn_as_plain_text(report):
    verdicts = {"geometric": {"levy": fs.Verdict(r"$\no{$")}, "mean": {}}
    figure = replace(report, statistics=None, _verdicts=verdicts).plot()
    figure.savefig(picture := io.BytesIO(), format="png", dpi=20)
    assert picture.getvalue().startswith(b"\x89PNG")
