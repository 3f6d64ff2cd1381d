"""An `Estimate` is a number."""

import pickle

import numpy as np
import pandas as pd
import pytest

import flowstretch as fs

LENGTH = fs.Estimate(2.0, 1.5, 3.0)


@pytest.mark.parametrize(
    ("found", "expected"),
    [
        (LENGTH * 2, (4, 3, 6)),
        (-2 * LENGTH, (-4, -6, -3)),
        (np.float64(2) * LENGTH, (4, 3, 6)),
        (LENGTH / 4, (0.5, 0.375, 0.75)),
        (6 / LENGTH, (3, 2, 4)),
        (3 - LENGTH, (1, 0, 1.5)),
        (LENGTH / fs.Estimate(1.0, 0.5, 2.0), (2, 0.75, 6)),
        (1 / fs.Estimate(1.0, -1.0, 3.0), (1, -np.inf, np.inf)),
    ],
)
def test_arithmetic_carries_the_interval(found, expected):
    assert isinstance(found, fs.Estimate)
    assert tuple(found) == expected


def test_elsewhere_it_is_its_value():
    assert (float(LENGTH), f"{LENGTH:.2f}", f"{LENGTH}") == (2, "2.00", "2 [1.5, 3]")
    assert 1.9 < LENGTH < 2.1
    assert (np.array([2, 4, 8]) / LENGTH).tolist() == [1, 2, 4]


def test_numpy_and_pandas_take_it_for_one_number():
    assert np.mean([LENGTH, LENGTH]) == 2
    assert (np.array([1, 2, 3]) ** LENGTH * np.log2(LENGTH)).tolist() == [1, 4, 9]
    assert (np.array([1, 2, 3]) > LENGTH).tolist() == [False, False, True]
    assert pd.DataFrame(index=[0, 1]).assign(length=LENGTH).length.tolist() == [2, 2]


def test_a_copy_has_the_interval():
    assert tuple(pickle.loads(pickle.dumps(LENGTH))) == (2, 1.5, 3)


def test_what_is_not_measurable_stays_so():
    assert repr(2 * fs.Estimate(np.nan, np.nan, np.nan)) == "not measurable"
