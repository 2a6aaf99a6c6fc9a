"""The values that an option may take."""

import os
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..errors import PAMIRError, examples
from ..paper.records import Settings
from .limits import MOST_DEGREE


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
            list: "a list of feature IDs",
        }[self.kind]
        return " or ".join([*map(repr, self.words), phrase])


# The model's options, as users spell them.
#
# A field of `OptionFields` is an option's only declaration. From it follow its
# check, its place in every action that fits, its registration and help text, and
# the estimators' constructor and docstring.


SAMPLERS = ("cellwise", "random-walk")


def _option(default: Any, allowed: AllowedValues, text: str) -> Any:
    """Declare an option. A default of None means that it may be left unset."""
    return field(default=default, metadata={"allowed": allowed, "text": text})


@dataclass(kw_only=True, eq=False, repr=False)
class OptionFields:
    """The options, unchecked, as scikit-learn wants an estimator to hold them."""

    min_prevalence: float = _option(
        0.05,
        AllowedValues(float, 0, 1),
        "Features found in less than this share of the samples are summed into one "
        "pooled feature, and get no effect of their own.",
    )
    dimensions: int | str = _option(
        "auto",
        AllowedValues(int, 1, words=("auto",)),
        "How many axes of community change the trait drives: at most the number of "
        "classes less one, or the degree. 'auto' chooses from the training samples.",
    )
    basis: str = _option(
        "auto",
        AllowedValues(words=("auto", "spline", "polynomial", "slices")),
        "The shape that abundance may take along a numeric trait: a smooth natural "
        "spline, a polynomial as in the paper, or steps between slices. 'auto' "
        "chooses between a spline and a straight line.",
    )
    degree: int = _option(
        3,
        AllowedValues(int, 1, MOST_DEGREE),
        "How flexible that shape is: the number of basis functions. Slices come in "
        "one more than this.",
    )
    covariance: str = _option(
        "structured",
        AllowedValues(words=("structured", "full")),
        "How features may vary together. 'structured' suits any table. 'full' is "
        "the paper's, for tables with many more samples than features.",
    )
    shrinkage: float | str = _option(
        "auto",
        AllowedValues(float, 0, 1, words=("auto",)),
        "How far to discount correlations between features, from 0 (not at all; "
        "needs the full covariance) to 1 (entirely). 'auto' learns it from the "
        "training samples.",
    )
    sampler: str = _option(
        "cellwise",
        AllowedValues(words=SAMPLERS),
        "How true abundances are inferred from counts. 'cellwise' needs no tuning. "
        "'random-walk' is the paper's, and is only fit for a few features.",
    )
    calibrate: bool = _option(
        True,
        AllowedValues(bool),
        "Correct probabilities and intervals on held-out training samples. Without "
        "it you get the paper's rule, which is usually overconfident.",
    )
    random_state: Any = _option(
        0,
        AllowedValues(int, 0, 2**32 - 1),
        "Seed of the random numbers. The same seed gives the same result on one "
        "installation and kind of CPU.",
    )
    positive_class: Any = _option(
        None,
        AllowedValues(str),
        "Of two classes, the one to detect, such as the disease. A positive effect "
        "means more abundant in this class. Unset, it is the one that is not a usual "
        "word for a control (healthy, no, 0 and the like), or the later of labels in "
        "an evident order (pre and post, low and high), or else the rarer.",
    )
    priors: str = _option(
        "training",
        AllowedValues(words=("training", "equal")),
        "How common predictions assume each class to be: as in the training samples, "
        "or all equally common. With 'equal', a rare class is predicted more often.",
    )
    max_features: int | None = _option(
        None,
        AllowedValues(int, 1),
        "Predict from a panel of at most this many features, chosen inside the fit, "
        "with the rest pooled. Unset, every feature counts.",
    )
    reference_class: Any = _option(
        None,
        AllowedValues(str),
        "The class that every other class is compared with, such as the controls. If "
        "it is unset and there are over two classes, each is compared with the average "
        "of the classes.",
    )
    reference_features: Any = _option(
        None,
        AllowedValues(list),
        "The IDs, as the table spells them, of features whose true amount is the same "
        "in every sample, such as spike-ins. Effects are then changes in absolute "
        "abundance. It cannot be combined with a total load.",
    )


@dataclass(kw_only=True)
class Options(OptionFields):
    """The options, checked, and as plain values that a model's header can hold."""

    def __post_init__(self) -> None:
        # In Python a class may be 1 or True, and a feature may be a position.
        for name in ("positive_class", "reference_class"):
            if getattr(self, name) is not None:
                setattr(self, name, str(getattr(self, name)))
        if (steady := self.reference_features) is not None:
            steady = [steady] if np.isscalar(steady) else steady
            self.reference_features = sorted(set(map(str, steady)))
        for option in fields(self):
            value, allowed = getattr(self, option.name), option.metadata["allowed"]
            if value is not None or option.default is not None:
                _require(option.name, value, value in allowed, str(allowed))
            if isinstance(value, np.generic):
                setattr(self, option.name, value.item())
        if self.shrinkage == 0 and self.covariance != "full":
            raise PAMIRError(
                "shrinkage=0 is the paper's plain maximum likelihood, which needs "
                "covariance='full'. Set that too, or use a shrinkage above 0."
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
        raise PAMIRError(f"{name} is {value!r}, but must be {expected}.")
