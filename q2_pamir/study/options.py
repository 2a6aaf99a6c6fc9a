"""The model's options, as users spell them.

A field of `OptionFields` gives an option its check, its registration and help text,
and its place in the estimators' constructor and docstring.
"""

import os
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..errors import PAMIRError, examples
from ..paper.records import Settings
from .limits import MOST_DEGREE
from .tables.ranks import RANKS, read_rank

SAMPLERS = ("cellwise", "random-walk")


@dataclass(frozen=True)
class AllowedValues:
    """Values of one `kind`, from `low` to `high` if they are numbers, and `words`.

    The kind `str` is a label: text on the command line, and any scalar in Python.
    The kind `list` is one or more labels.
    """

    kind: type | None = None  # bool, int, float, str or list
    low: float = 0
    high: float | None = None
    words: tuple[str, ...] = ()

    def __contains__(self, value: Any) -> bool:
        if self.kind is list:
            return isinstance(value, list) and bool(value)
        if isinstance(value, str):
            return self.kind is str or value in self.words
        if self.kind is None or not np.isscalar(value):
            return False
        if self.kind is bool:
            return value in (0, 1)
        if self.kind is str:
            return True
        if not isinstance(value, Integral if self.kind is int else Real):
            return False
        return self.low <= float(value) <= (2**63 if self.high is None else self.high)

    def __str__(self) -> str:
        if self.kind is None:
            return f"one of {examples(self.words, len(self.words))}"
        span = f"from {self.low}" + ("" if self.high is None else f" to {self.high}")
        phrase = {
            bool: "True or False",
            int: f"a whole number {span}",
            float: f"a number {span}",
            str: "a label",
            list: "a list of names",
        }[self.kind]
        return " or ".join([*map(repr, self.words), phrase])


def _option(default: Any, allowed: AllowedValues, text: str) -> Any:
    """Declare an option. A default of None means that it may be left unset."""
    return field(default=default, metadata={"allowed": allowed, "text": text})


@dataclass(kw_only=True, eq=False, repr=False)
class OptionFields:
    """The options, unchecked, as scikit-learn wants an estimator to hold them."""

    min_prevalence: float = _option(
        0.05,
        AllowedValues(float, 0, 1),
        "Features in under this share of the samples are pooled, and get no effect.",
    )
    dimensions: int | str = _option(
        "auto",
        AllowedValues(int, 1, words=("auto",)),
        "Number of axes along which the trait moves the community.",
    )
    basis: str = _option(
        "auto",
        AllowedValues(words=("auto", "spline", "polynomial", "slices")),
        "The shape of abundance along a numeric trait. 'polynomial' and 'slices' are "
        "the paper's variants.",
    )
    degree: int = _option(
        3,
        AllowedValues(int, 1, MOST_DEGREE),
        "Number of functions in that shape.",
    )
    covariance: str = _option(
        "structured",
        AllowedValues(words=("structured", "full")),
        "How features vary together. 'full' is the paper's variant, for few features.",
    )
    shrinkage: float | str = _option(
        "auto",
        AllowedValues(float, 0, 1, words=("auto",)),
        "How far to discount correlations between features. 0 is the paper's variant.",
    )
    sampler: str = _option(
        "cellwise",
        AllowedValues(words=SAMPLERS),
        "The Metropolis-Hastings sampler. 'random-walk' is the paper's variant, for "
        "few features.",
    )
    calibrate: bool = _option(
        True,
        AllowedValues(bool),
        "Calibrate on held-out samples. Off is the paper's variant, which is "
        "overconfident.",
    )
    random_state: Any = _option(
        0,
        AllowedValues(int, 0, 2**32 - 1),
        "Seed of the random numbers.",
    )
    positive_class: Any = _option(
        None,
        AllowedValues(str),
        "Of two classes, the one to detect. Unset, the one that does not read as a "
        "control, or else the later or the rarer.",
    )
    priors: str = _option(
        "training",
        AllowedValues(words=("training", "equal")),
        "How common each class is taken to be: as in training, or all equally.",
    )
    max_features: int | None = _option(
        None,
        AllowedValues(int, 1),
        "Predict from a panel of at most this many features.",
    )
    reference_class: Any = _option(
        None,
        AllowedValues(str),
        "The control among several classes. Unset, each is compared with their "
        "average.",
    )
    reference_features: Any = _option(
        None,
        AllowedValues(list),
        "IDs of spike-ins, or of other features whose true amount is the same in "
        "every sample. Effects are then absolute.",
    )
    table_type: str = _option(
        "auto",
        AllowedValues(words=("auto", "counts", "profile")),
        "What the table holds. A profile's totals are not reads: proportions, "
        "percentages, CPM or RPK.",
    )
    rank: int | str | None = _option(
        None,
        AllowedValues(int, 1, 99, words=RANKS),
        "Sum features to this rank, here and in every table that the model meets. It "
        "needs taxonomy, unless IDs are lineages.",
    )
    ignore_checks: Any = _option(
        None,
        AllowedValues(list),
        "Codes of checks that may only warn. An error says if its check is one.",
    )
    comparison: str = _option(
        "auto",
        AllowedValues(words=("auto", "within", "between", "change")),
        "What effects compare: samples within groups, or between them, or how the "
        "change since the first time differs, as in a trial.",
    )


@dataclass(kw_only=True)
class Options(OptionFields):
    """The options, checked, and as plain values that a model's header can hold."""

    def __post_init__(self) -> None:
        # In Python a class may be 1 or True, and a feature may be a position.
        for name in ("positive_class", "reference_class"):
            if getattr(self, name) is not None:
                setattr(self, name, str(getattr(self, name)))
        self.reference_features = _names(self.reference_features)
        self.ignore_checks = _names(self.ignore_checks) or None
        if isinstance(self.rank, str):
            rank = read_rank(self.rank) or ""
            self.rank = int(rank) if rank.isdigit() else rank
        for option in fields(self):
            value, allowed = getattr(self, option.name), option.metadata["allowed"]
            if value is not None or option.default is not None:
                _require(option.name, value, value in allowed, str(allowed))
            if isinstance(value, np.generic):
                setattr(self, option.name, value.item())
        if self.shrinkage == 0 and self.covariance != "full":
            raise PAMIRError(
                "shrinkage=0 is the paper's plain maximum likelihood, which needs "
                "covariance='full'. Set that too, or use a shrinkage above 0.",
                code="bad-option",
            )

    @classmethod
    def among(cls, given: dict[str, Any]) -> "Options":
        """Pick the options out of an action's or an estimator's parameters."""
        return cls(**{option.name: given[option.name] for option in fields(cls)})

    def settings(self) -> Settings:
        return Settings(
            dimensions=None if self.dimensions == "auto" else int(self.dimensions),
            covariance=self.covariance,
            shrinkage=None if self.shrinkage == "auto" else float(self.shrinkage),
            sampler=self.sampler,
            calibrate=bool(self.calibrate),
            seed=int(self.random_state),
            max_features=self.max_features,
            equal_priors=self.priors == "equal",
        )


def _names(given: Any) -> list[str] | None:
    """Take one name, or any collection of them."""
    if given is None:
        return None
    return sorted(set(map(str, [given] if np.isscalar(given) else given)))


def thread_count(n_jobs: int | str | None) -> int:
    """Return the threads to use: 0, -1 or 'auto' means every core, -2 all but one."""
    if n_jobs is None:
        return 1
    asked: Any = 0 if isinstance(n_jobs, str) and n_jobs == "auto" else n_jobs
    valid = isinstance(asked, Integral)
    _require("n_jobs", n_jobs, valid, "a number of threads, or 'auto' for every core")
    # Parsl runs several workers on a node, and each may take only its share.
    workers = int(os.environ.get("PARSL_WORKER_COUNT", 1))
    if asked == 1 or (asked > 0 and workers == 1):
        return int(asked)
    cores = _granted_cores() // workers
    return max(int(min(asked, cores) if asked > 0 else cores + min(asked + 1, 0)), 1)


def _granted_cores() -> int:
    """Count the cores that a container or a scheduler grants, not the host's."""
    import joblib

    # joblib sees affinity and cgroup quotas, which not every Slurm site sets.
    slurm = os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get(
        "SLURM_CPUS_ON_NODE"
    )
    cores = joblib.cpu_count()
    return min(cores, int(slurm)) if slurm and slurm.isdigit() else cores


def _require(name: str, value: Any, valid: bool, expected: str) -> None:
    if not valid:
        raise PAMIRError(
            f"{name} is {value!r}, but must be {expected}.", code="bad-option"
        )
