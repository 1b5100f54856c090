"""A brief soak. The later seeds of each family are there to reach its rare methods."""

import pytest
from soak.running import Summary

SEEDS = {
    "linear": [0, 1, 4, 5, 7, 13, 15, 17, 18, 20, 22, 23, 27, 110, 117, 177],
    "ladder": range(40),
    "eigen": [
        *range(25),
        35,
        37,
        39,
        56,
        92,
        100,
        101,
        127,
        139,
        198,
        205,
        207,
        216,
        225,
        230,
        232,
        237,
        242,
        268,
        284,
    ],
    "modes": [0, 1, 2, 3, 4, 7, 9, 10, 11, 13, 14, 17, 18, 19, 20, 24, 25, 30, 31],
    "singular": [0, 1, 3, 4, 5, 6, 7, 9, 10, 11, 12, 13, 27, 28, 34],
    "exponential": [1, 2, 3, 4, 5, 8, 9, 10, 11, 12, 13, 14, 20, 48, 56, 69, 73, 99, 117, 335],
    "function": range(20),
    "equations": range(14),
    "least_squares": range(20),
}


@pytest.mark.parametrize("family", SEEDS)
def test_no_trial_fails_and_every_method_runs(family):
    summary = Summary()
    for seed in SEEDS[family]:
        summary.run(family, seed)
    assert not summary.faults
    assert not summary.unused(family)
