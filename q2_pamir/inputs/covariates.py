"""Covariates: from metadata columns to the numbers that a fit regresses on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..core.arithmetic.arrays import Array
from ..errors import PAMIRError, examples
from .columns import as_text, read_trait, spelling
from .numbers import is_number

_FEWEST_IN_LEVEL = 3
_SKEWED = 1.0
_KNOTS = np.linspace(0.01, 0.99, 21)
_MOST_OUTSIDE = 0.25  # share of values beyond the training range, before it is said


@dataclass(frozen=True)
class Coding:
    """One column of the design, as a function of one covariate.

    Numbers are interpolated between `points`, and held level beyond them. Text is
    looked up in them. Over the training samples, it has mean 0 and variance 1.
    """

    name: str
    points: list[str] | list[float]
    values: list[float]

    @property
    def numeric(self) -> bool:
        return not isinstance(self.points[0], str)

    def apply(self, column: pd.Series) -> Array:
        """Code a column that `read_covariates` gave. A gap or new level is NaN."""
        if self.numeric:
            return np.interp(column.to_numpy(float), np.array(self.points), self.values)
        known = dict(
            zip((spelling(str(x)) for x in self.points), self.values, strict=True)
        )
        coded = {x: known.get(spelling(x)) for x in column.dropna().unique()}
        return column.map(coded).to_numpy(float)


def choose_covariates(
    frame: pd.DataFrame | None, names: Sequence[str] | None, taken: Sequence[str]
) -> pd.DataFrame | None:
    """Keep the columns in `names`, or else all that have not `taken` another role."""
    if frame is None:
        if names:
            raise PAMIRError(
                "covariate_columns needs covariates: the metadata with those columns."
            )
        return None
    names = list(dict.fromkeys(names or (name for name in frame if name not in taken)))
    _require_columns(frame, names, "Correct covariate_columns.")
    if not names:
        raise PAMIRError(
            f"The covariates have no column besides {examples(taken)}. Give metadata "
            "with other columns, or leave covariates unset."
        )
    return frame[names]


def read_covariates(
    frame: pd.DataFrame,
    missing_values: Sequence[str] | None = None,
    codings: Sequence[Coding] | None = None,
) -> pd.DataFrame:
    """Return each column as floats or as text, with NaN for gaps, and rows numbered.

    With `codings`, take their columns, and read each as it was read in training.
    """
    frame = frame.rename(columns=str)
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()]
        raise PAMIRError(f"Covariates are repeated: {examples(repeated)}. Keep one.")
    kinds = dict.fromkeys(frame.columns, "auto")
    if codings is not None:
        kinds = {c.name: "numeric" if c.numeric else "categorical" for c in codings}
        _require_columns(frame, list(kinds), "The model needs them.")
    columns = {
        name: _read(frame[name], kind, missing_values) for name, kind in kinds.items()
    }
    return pd.DataFrame(columns, pd.RangeIndex(len(frame)))


def _require_columns(frame: pd.DataFrame, names: Sequence[str], fix: str) -> None:
    if absent := [name for name in names if name not in frame]:
        raise PAMIRError(
            f"The covariates have no columns {examples(absent)}; they have "
            f"{examples(frame.columns, 10)}. {fix}"
        )


def _read(column: pd.Series, kind: str, missing_values: Sequence[str] | None) -> Array:
    if column.dtype.kind in "mM":
        raise PAMIRError(
            f"Covariate {column.name!r} holds dates or durations. Convert it to a "
            "number, such as days since the study began."
        )
    if isinstance(column.dtype, pd.CategoricalDtype) and kind == "auto":
        kind = "categorical"
    if not column.index.is_unique:
        column = column.reset_index(drop=True)
    if pd.api.types.infer_dtype(column) == "boolean":
        column = column.astype(object)
    elif pd.api.types.is_numeric_dtype(column) and kind != "categorical":
        if np.isinf(column.dropna().astype(float)).any():
            raise PAMIRError(
                f"Covariate {column.name!r} is infinite. Leave gaps empty."
            )
        kind = "numeric"
        if missing_values is None:
            return column.to_numpy(float, na_value=np.nan)
    elif kind == "auto":
        cells = as_text(column, missing_values).unique()
        kind = "numeric" if len(cells) == 2 and all(map(is_number, cells)) else kind
    try:
        values = read_trait(column, column.index, kind, missing_values)
    except PAMIRError as error:  # whose advice on trait_type is no help here
        cause = (
            str(error).split(" If they are classes")[0].split(", or set trait_type")[0]
        )
        raise PAMIRError(f"Among the covariates: {cause.rstrip('.')}.") from None
    numeric = kind == "numeric" or pd.api.types.is_numeric_dtype(values)
    return values.reindex(column.index).to_numpy(float if numeric else object)


def learn_codings(frame: pd.DataFrame) -> tuple[list[Coding], list[str]]:
    """Return the design's columns, and notes on the covariates that add none."""
    codings: list[Coding] = []
    notes, span = [], np.empty((len(frame), 0))
    for name, column in frame.items():
        known, before = column.dropna(), len(codings)
        candidates = _of_numbers(known) if column.dtype != object else _of_text(known)
        for points, values in candidates:
            coded = Coding(name, points, list(values)).apply(known)
            scaled = (values - coded.mean()) / coded.std()
            coding = Coding(name, points, scaled.tolist())
            filled = np.nan_to_num(coding.apply(column))
            rest = filled - span @ (span.T @ filled)
            if rest @ rest > 1e-3 * (filled @ filled):
                codings.append(coding)
                span = np.column_stack([span, rest / np.linalg.norm(rest)])
        if len(codings) == before:
            why = "repeats other covariates" if candidates else "is constant, or nearly"
            notes.append(f"Covariate {name!r} was left out: it {why}.")
    return codings, notes


def _of_numbers(known: pd.Series) -> list[tuple[list[float], Array]]:
    """Code a line, and if it is skewed its ranks too, which tails cannot rule."""
    values = known.to_numpy(float)
    if len(values) < 2 * _FEWEST_IN_LEVEL:
        return []
    knots = np.unique(np.quantile(values, _KNOTS))
    if len(knots) < 2 or np.sum(values != np.median(values)) < _FEWEST_IN_LEVEL:
        return []
    found = [(knots[[0, -1]].tolist(), np.array([0.0, 1.0]))]
    standard = (values - values.mean()) / values.std()
    if len(np.unique(values)) > 2 and abs(np.mean(standard**3)) > _SKEWED:
        ordered = np.sort(values)
        ranks = sum(np.searchsorted(ordered, knots, side) for side in ("left", "right"))
        found.append((knots.tolist(), np.array(ranks, float)))
    return found


def _of_text(known: pd.Series) -> list[tuple[list[str], Array]]:
    """Code an indicator for each level but the commonest. Rare levels are gaps."""
    sizes = (
        known.value_counts().sort_index().sort_values(ascending=False, kind="stable")
    )
    levels = list(sizes.index[sizes >= _FEWEST_IN_LEVEL])
    return [(levels, row) for row in np.eye(len(levels))[1:]]


def code(frame: pd.DataFrame, codings: Sequence[Coding]) -> Array:
    """Return the design's columns, (n, c), with NaN for gaps."""
    columns = [coding.apply(frame[coding.name]) for coding in codings]
    return np.array(columns).reshape(len(codings), len(frame)).T


def unfamiliar_values(frame: pd.DataFrame, codings: Sequence[Coding]) -> list[str]:
    """Return notes on gaps, and on values unlike those in training."""
    notes = []
    for name, coding in {c.name: c for c in codings[::-1]}.items():
        known = frame[name].dropna()
        if gaps := len(frame) - len(known):
            notes.append(
                f"Covariate {name!r} has no value for {gaps} of {len(frame)} samples. "
                "They are predicted without it."
            )
        if coding.numeric:
            low, high = float(coding.points[0]), float(coding.points[-1])
            outside = int((~known.between(low, high)).sum())
            if outside > max(_MOST_OUTSIDE * len(known), 2):
                notes.append(
                    f"Covariate {name!r} is outside its range in training, {low:.4g} "
                    f"to {high:.4g}, in {outside} samples. They are treated as if at "
                    "its nearer end. Check that the units are the same."
                )
        elif len(new := known[np.isnan(coding.apply(known))]):
            notes.append(
                f"Covariate {name!r} has levels that the model did not learn, in "
                f"{len(new)} samples: {examples(new.unique())}. It knows "
                f"{examples(coding.points)}. Those samples are predicted without it."
            )
    return notes[::-1]
