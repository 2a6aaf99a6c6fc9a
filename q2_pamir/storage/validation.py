"""The files of a PAMIRValidation: every out-of-fold prediction, as TSV."""

from dataclasses import dataclass, field, fields
from itertools import chain
from math import isfinite
from pathlib import Path
from typing import Any

import pandas as pd

from ..schema import PROBABILITY, classes_of
from .files import (
    as_numbers,
    read_header,
    read_rows,
    require,
    require_names,
    write_header,
    write_rows,
)
from .predictions import check_predictions

VERSION = 3
HEADER, TABLE = "validation.json", "predictions.tsv"
SCHEMES = ("k-fold", "two-thirds", "leave-one-group-out", "leave-one-batch-out")
METHODS = ("pamir", "background", "forest", "ridge", "guess")
PRIOR = "prior-"  # before a class: the share that a model assumed of a new batch
_KEYS = ["sample-id", "group", "repeat", "fold", "method", "observed", "prediction"]
_PAMIR_ONLY = ("sd", "lower", "upper", "reads", "known-fraction")


@dataclass(frozen=True)
class Validation:
    predictions: pd.DataFrame  # one row for each split, method and test sample
    trait: str
    classes: list[str] | None
    groups: str | None
    scheme: str
    seed: int
    left_out: dict[str, int]
    notes: list[str]
    unconverged: int  # splits whose EM did not converge
    # Version 1 has none of the rest.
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
    permutations: dict[str, Any] | None = None  # see _TEST_KINDS
    gaps: dict[str, int] = field(default_factory=dict)  # in each covariate
    # From version 3, the later of two ordered labels is the positive class.
    positive_by_order: bool = False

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


_HEADER_KINDS = {
    "trait": str,
    "classes": list | None,
    "groups": str | None,
    "scheme": str,
    "seed": int,
    "left_out": dict,
    "notes": list,
    "unconverged": int,
    "rows": int,
}
# Entries that may be absent, and then take their field's default.
_OPTIONAL_KINDS: dict[str, Any] = {
    "positive_class": str | None,
    "options": dict,
    "software": dict,
    "baselines": dict,
    "samples": int | None,
    "features": int | None,
    "means": list | None,
    "batch": str | None,
    "covariates": list,
    "chosen": dict,
    "gaps": dict,
    "permutations": dict | None,
    "positive_by_order": bool,
}
_TEST_KINDS: dict[str, Any] = {
    "observed": int | float,  # the statistic of the true trait
    "shuffled": list,  # and of each shuffle
    "folds": int,
    "movable": int,  # samples whose trait a shuffle could change
}


def save_validation(validation: Validation, folder: Path) -> None:
    frame = validation.predictions
    header = {f.name: getattr(validation, f.name) for f in fields(validation)[1:]}
    write_header(folder / HEADER, VERSION, header | {"rows": len(frame)})
    cells = frame.astype(object).where(frame.notna(), "")
    rows = cells.itertuples(index=False, name=None)
    write_rows(folder / TABLE, chain([list(frame.columns)], rows))


def load_validation(folder: Path) -> Validation:
    header = read_header(folder / HEADER, VERSION, _HEADER_KINDS)
    classes = header["classes"]
    require_names(classes or [], HEADER, "the classes")
    require(header["scheme"] in SCHEMES, HEADER, "its scheme is unknown")
    names, *rows = read_rows(folder / TABLE)
    require(names[: len(_KEYS)] == _KEYS, TABLE, f"it does not start with {_KEYS}")
    require(len(rows) == header["rows"] > 0, TABLE, "it is truncated or has grown")

    frame = pd.DataFrame(rows, columns=names, dtype=object)
    require(classes_of(frame) == classes, TABLE, f"its classes are not {HEADER}'s")
    text = ["sample-id", "group", "method", "batch"]
    batched = header.get("batch") is not None
    require(("batch" in frame) == batched, TABLE, f"its batches are not {HEADER}'s")
    if classes:
        text += ["observed", "prediction"]
        require(frame["observed"].isin(classes).all(), TABLE, "a class is unknown")
    priors = [name for name in names if name.startswith(PRIOR)]
    whole = priors in ([], [PRIOR + label for label in classes or []])
    require(whole, TABLE, f"its priors are not of {HEADER}'s classes")
    for name in frame.columns.difference(text):
        blanks = name in _PAMIR_ONLY or name in priors
        frame[name] = as_numbers(frame[name], TABLE, blanks=blanks)
    require(frame["method"].isin(METHODS).all(), TABLE, "a method is unknown")
    check_predictions(frame, TABLE)
    frame = frame.astype({"repeat": int, "fold": int})
    _check_optional(header, frame["sample-id"].nunique())
    stored = [f.name for f in fields(Validation)[1:] if f.name in header]
    return Validation(frame, **{name: header[name] for name in stored})


def _check_optional(header: dict[str, Any], tested: int) -> None:
    for name, kind in _OPTIONAL_KINDS.items():
        valid = name not in header or isinstance(header[name], kind)
        require(valid, HEADER, f"{name!r} is of the wrong kind")
    require_names(header.get("covariates", []), HEADER, "the covariates")
    for name in ("chosen", "gaps"):
        counted = all(isinstance(n, int) for n in header.get(name, {}).values())
        require(counted, HEADER, f"{name!r} does not hold counts")
    if (test := header.get("permutations")) is not None:
        valid = all(isinstance(test.get(k), kind) for k, kind in _TEST_KINDS.items())
        valid = valid and all(isinstance(x, int | float) for x in test["shuffled"])
        require(valid, HEADER, "its permutation test is incomplete")
    classes = header["classes"] or []
    known = header.get("positive_class") in [None, *classes]
    require(known, HEADER, "its positive class is not one of the classes")
    if (means := header.get("means")) is not None:
        finite = all(isinstance(m, int | float) and isfinite(m) for m in means)
        whole = len(means) == max(len(classes), 1)
        enough = (header.get("samples") or 0) >= tested
        require(finite and whole and enough, HEADER, f"its means do not suit {TABLE}")
