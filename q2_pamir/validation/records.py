"""The results of a cross-validation: what a PAMIRValidation artifact holds."""

from dataclasses import dataclass, field
from typing import Any, TypedDict

import pandas as pd

from ..errors import Note
from ..schema import PROBABILITY

SCHEMES = ("k-fold", "two-thirds", "leave-one-group-out", "leave-one-batch-out")
METHODS = ("pamir", "background", "forest", "ridge", "guess")
PRIOR = "prior-"  # before a class: the share that a model assumed of a new batch
KEYS = ["sample-id", "group", "repeat", "fold", "method", "observed", "prediction"]
TEXT = ("sample-id", "group", "method", "batch")  # other columns are numbers or classes
PAMIR_ONLY = ("sd", "lower", "upper", "reads", "known-fraction")  # blank for baselines


class PermutationTest(TypedDict):
    observed: float  # the statistic of the true trait
    shuffled: list[float]  # and of each shuffle
    folds: int
    movable: int  # samples whose trait a shuffle could change


@dataclass(frozen=True)
class Validation:
    predictions: pd.DataFrame  # one row for each split, method and test sample
    trait: str
    classes: list[str] | None
    groups: str | None
    scheme: str
    seed: int
    left_out: dict[str, int]
    notes: list[Note]
    unconverged: int  # splits whose EM did not converge
    positive_class: str | None = None  # as the user named it
    options: dict[str, Any] = field(default_factory=dict)  # of every fit
    software: dict[str, str] = field(default_factory=dict)  # versions, by package
    baselines: dict[str, str] = field(default_factory=dict)  # what each one was
    samples: int | None = None  # tested or not
    features: int | None = None
    means: list[float] | None = None  # of all samples: class shares, or the one mean
    batch: str | None = None  # its name; the predictions then have a column "batch"
    covariates: list[str] = field(default_factory=list)
    chosen: dict[str, int] = field(default_factory=dict)  # panels with each feature
    permutations: PermutationTest | None = None
    gaps: dict[str, int] = field(default_factory=dict)  # in each covariate
    positive: str | None = None  # of two classes
    positive_reason: str = ""  # a clause that says why it is that one
    fell_back: list[list[int]] = field(default_factory=list)  # each [repeat, fold]
    profile: bool = False  # whether the table's totals were not reads

    def by_sample(self) -> pd.DataFrame:
        """Return PAMIR's out-of-fold prediction of each sample, averaged over repeats.

        Groups and batches are left out: the user's metadata has them, perhaps under
        the same names, which QIIME 2 refuses to merge.
        """
        own = self.predictions[self.predictions["method"] == "pamir"]
        stated = [PROBABILITY + label for label in self.classes or []]
        numbers = stated or ["prediction", "sd", "lower", "upper"]
        rows = own.groupby("sample-id")
        frame = rows[["observed"]].first().join(rows[numbers].mean())
        if self.classes:
            likeliest = frame[stated].to_numpy().argmax(axis=1)
            frame.insert(1, "prediction", [self.classes[k] for k in likeliest])
            right = frame["prediction"] == frame["observed"]
            frame["correct"] = right.map({True: "yes", False: "no"})
        else:
            frame["residual"] = frame["observed"] - frame["prediction"]
        return frame.join(rows[["reads", "known-fraction"]].mean())
