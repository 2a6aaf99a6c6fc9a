"""The model's options, as users spell them."""

import os
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from ..core.structures import Settings
from ..errors import PAMIRError, examples
from .limits import MOST_DEGREE

BASES = ("auto", "spline", "polynomial", "slices")
COVARIANCES = ("structured", "full")
SAMPLERS = ("cellwise", "random-walk")


@dataclass(frozen=True)
class Options:
    dimensions: int | str = "auto"
    basis: str = "auto"
    degree: int = 3
    covariance: str = "structured"
    shrinkage: float | str = "auto"
    sampler: str = "cellwise"
    min_prevalence: float = 0.05
    calibrate: bool = True
    random_state: int = 0

    def __post_init__(self) -> None:
        for name, choices in [
            ("basis", BASES),
            ("covariance", COVARIANCES),
            ("sampler", SAMPLERS),
        ]:
            value = getattr(self, name)
            _require(name, value, value in choices, f"one of {examples(choices)}")
        for name, kind, low, high, expected in [
            ("dimensions", Integral, 1, 2**31, "'auto' or a whole number from 1"),
            ("degree", Integral, 1, MOST_DEGREE, f"from 1 to {MOST_DEGREE}"),
            ("shrinkage", Real, 0, 1, "'auto' or a number from 0 to 1"),
            ("min_prevalence", Real, 0, 1, "a share of the samples, from 0 to 1"),
            ("random_state", Integral, 0, 2**32 - 1, "a whole number, 0 to 2³² - 1"),
        ]:
            value = getattr(self, name)
            if not (value == "auto" and "'auto'" in expected):
                valid = isinstance(value, kind) and low <= float(value) <= high
                _require(name, value, valid, expected)
        _require("calibrate", self.calibrate, self.calibrate in (0, 1), "True or False")
        if self.shrinkage == 0 and self.covariance != "full":
            raise PAMIRError(
                "shrinkage=0 is the paper's plain maximum likelihood, which needs "
                "covariance='full'. Set that too, or use a shrinkage above 0."
            )

    def settings(self) -> Settings:
        return Settings(
            dimensions=None if self.dimensions == "auto" else int(self.dimensions),
            covariance=self.covariance,
            shrinkage=None if self.shrinkage == "auto" else float(self.shrinkage),
            sampler=self.sampler,
            calibrate=bool(self.calibrate),
            seed=int(self.random_state),
        )


def thread_count(n_jobs: int | None) -> int:
    """Return the threads to use: 0, or scikit-learn's -1, means every core."""
    if n_jobs is None:
        return 1
    valid = isinstance(n_jobs, Integral) and n_jobs >= -1
    _require("n_jobs", n_jobs, valid, "a number of threads, or 0 for every core")
    if n_jobs > 0:
        return int(n_jobs)
    if hasattr(os, "sched_getaffinity"):  # respects a cluster's allocation
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _require(name: str, value: Any, valid: bool, expected: str) -> None:
    if not valid:
        raise PAMIRError(f"{name} is {value!r}, but must be {expected}.")
