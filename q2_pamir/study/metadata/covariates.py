"""Covariates: from metadata columns to the numbers that a fit regresses on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype
from scipy.special import fdtrc, ndtr

from ...errors import Note, PAMIRError, Scope, Severity, examples
from ...numerics.arrays import Array
from ..limits import FEWEST_IN_LEVEL
from .columns import (
    as_quantity,
    as_text,
    check_levels,
    find_levels,
    holds_labels,
    is_number,
    restored,
)

_SKEWED = 1.0
KNOTS = np.linspace(0.01, 0.99, 21)
_MOST_OUTSIDE = 0.25  # share of values beyond the training range, before it is said
_CROWDED = 1e-5  # the chance of values all so low, under which it is said
_CORNERS = (5, 10, 15)  # the quartiles' places among KNOTS
_LEVEL = 1e-3  # of a hinge's test: a needless one costs the effects a degree of freedom
# Extreme values: at most a share of a column, parted from the rest by a gap so wide.
_FEWEST_VALUES, _LARGEST_SHARE, _GAP = 8, 0.2, 2.5


@dataclass(frozen=True)
class CovariateCoding:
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
        places = find_levels(column, list(map(str, self.points)))
        return np.array([*self.values, np.nan])[places]


def choose_covariates(
    frame: pd.DataFrame | None, names: Sequence[str] | None, taken: Sequence[str]
) -> pd.DataFrame | None:
    """Keep the columns in `names`, or else all that have not `taken` another role."""
    if frame is None:
        if names:
            raise PAMIRError(
                "covariate_columns needs covariates: the metadata with those columns.",
                code="covariate-columns",
            )
        return None
    asked = [restored(name, frame.columns) for name in names or ()]
    names = list(dict.fromkeys(asked or (name for name in frame if name not in taken)))
    _require_columns(frame, names, "Correct covariate_columns.")
    if not names:
        raise PAMIRError(
            f"The covariates have no column besides {examples(taken)}. Give metadata "
            "with other columns, or leave covariates unset.",
            code="covariate-columns",
        )
    return frame[names]


def read_covariates(
    frame: pd.DataFrame,
    missing_values: Sequence[str] | None = None,
    codings: Sequence[CovariateCoding] | None = None,
    samples: Sequence[str] | None = None,
) -> pd.DataFrame:
    """Return each column as floats or as text, with NaN for gaps, and rows numbered.

    With `codings`, take their columns, and read each as it was read in training.
    With `samples`, take their rows; one that has no row has only gaps.
    """
    frame = frame.rename(columns=str)
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()]
        raise PAMIRError(
            f"Covariates are repeated: {examples(repeated)}. Keep one.",
            code="covariate-columns",
        )
    kinds = dict.fromkeys(frame.columns, "auto")
    if codings is not None:
        kinds = {c.name: "numeric" if c.numeric else "categorical" for c in codings}
        _require_columns(frame, list(kinds), "The model needs them.")
    if not frame.index.is_unique or isinstance(frame.index, pd.MultiIndex):
        frame = frame.reset_index(drop=True)
    rows = frame.index if samples is None else pd.Index(samples)
    columns = {
        name: _read(frame[name], rows, kind, missing_values).reindex(rows)
        for name, kind in kinds.items()
    }
    return pd.DataFrame(columns, rows).reset_index(drop=True)


def _require_columns(frame: pd.DataFrame, names: Sequence[str], fix: str) -> None:
    if absent := [name for name in names if name not in frame]:
        raise PAMIRError(
            f"The covariates have no columns {examples(absent)}; they have "
            f"{examples(frame.columns, 10)}. {fix}",
            code="covariate-columns",
        )


def _read(
    column: pd.Series, rows: pd.Index, kind: str, missing_values: Sequence[str] | None
) -> pd.Series:
    """Return the values that `rows` have, by the rules for a trait."""
    training, declared = kind == "auto", isinstance(column.dtype, pd.CategoricalDtype)
    column = column.dropna()
    if not is_numeric_dtype(column):  # Python's objects may all be numbers, or blank
        column = column.astype(object)
        column = column[[str(cell).strip() != "" for cell in column]].infer_objects()
    if column.dtype.kind in "mM":
        raise PAMIRError(
            f"Covariate {column.name!r} holds dates or durations. Convert it to a "
            "number, such as days since the study began, or leave it out with "
            "covariate_columns.",
            code="unreadable-number",
        )
    if column.dtype.kind == "b" and kind != "numeric":
        column = column.map(str).astype(object)
    elif is_numeric_dtype(column):
        column = column.astype(float)

    everyone = as_text(column, missing_values, kind == "numeric")
    text = everyone[everyone.index.isin(rows)]
    labels = kind == "categorical"
    if training:
        labels = declared or bool(holds_labels(column, everyone, text))
        if labels and all(map(is_number, text.unique())) and text.nunique() <= 2:
            labels = declared  # two numbers make the same column either way
    if not labels:
        advice = (
            " If they are levels, start each with a letter. If the column is an ID or "
            "a date, leave it out by naming the others in covariate_columns."
        )
        return as_quantity(column, everyone, text, advice if training else "")
    if training:
        check_levels(text.unique(), column.name)
    return text


def learn_codings(frame: pd.DataFrame) -> tuple[list[CovariateCoding], list[Note]]:
    """Return the design's columns, and notes on gaps and unused covariates."""
    codings: list[CovariateCoding] = []
    notes, span = [], np.empty((len(frame), 0))
    for name, column in frame.items():
        known, before = column.dropna(), len(codings)
        candidates = _of_numbers(known) if is_numeric_dtype(known) else _of_text(known)
        for points, values in candidates:
            coded = CovariateCoding(name, points, list(values)).apply(known)
            scaled = (values - np.nanmean(coded)) / np.nanstd(coded)
            coding = CovariateCoding(name, points, scaled.tolist())
            filled = np.nan_to_num(coding.apply(column))
            rest = filled - span @ (span.T @ filled)
            if rest @ rest > 1e-3 * (filled @ filled):
                codings.append(coding)
                span = np.column_stack([span, rest / np.linalg.norm(rest)])
        if len(codings) == before:
            notes.append(_left_out_note(known, bool(candidates)))
        else:
            notes += _value_notes(column, codings[-1])
    return codings, notes


def _left_out_note(known: pd.Series, varies: bool) -> Note:
    if len(known) < 2 * FEWEST_IN_LEVEL:
        why = "has too few values"
    elif varies:
        why = "repeats other covariates"
    elif not is_numeric_dtype(known) and known.nunique() > 2:
        why = "has too few samples in each level. Subjects or pairs belong in groups"
    else:
        why = "is constant, or nearly"
    text = f"Covariate {known.name!r} was left out: it {why}."
    return Note("covariate-left-out", text)


def _value_notes(column: pd.Series, coding: CovariateCoding) -> list[Note]:
    notes = []
    if gaps := int(np.isnan(coding.apply(column)).sum()):
        rare = ", or too rare a level," if gaps > column.isna().sum() else ""
        text = (
            f"Covariate {column.name!r} has no value{rare} for {gaps} of {len(column)} "
            "training samples. They are taken as average in it for prediction."
        )
        notes.append(Note("covariate-gaps", text, severity=Severity.INFO))
    if coding.numeric and (note := extreme_values_warning(column, coding.name)):
        notes.append(note)
    return notes


def _of_numbers(known: pd.Series) -> list[tuple[list[float], Array]]:
    """Code a line, and if it is skewed its ranks too, which tails cannot rule."""
    values = known.to_numpy(float)
    if len(values) < 2 * FEWEST_IN_LEVEL:
        return []
    knots = np.unique(np.quantile(values, KNOTS))
    if len(knots) < 2 or np.sum(values != np.median(values)) < FEWEST_IN_LEVEL:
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
    levels = list(sizes.index[sizes >= FEWEST_IN_LEVEL])
    return [(levels, row) for row in np.eye(len(levels))[1:]]


def code(frame: pd.DataFrame, codings: Sequence[CovariateCoding]) -> Array:
    """Return the design's columns, (n, c), with NaN for gaps."""
    columns = [coding.apply(frame[coding.name]) for coding in codings]
    return np.array(columns).reshape(len(codings), len(frame)).T


def unfamiliar_values(
    frame: pd.DataFrame, codings: Sequence[CovariateCoding]
) -> list[Note]:
    """Return notes on gaps, and on values unlike those in training."""
    notes = []
    for name in dict.fromkeys(coding.name for coding in codings):
        own = [coding for coding in codings if coding.name == name]
        known = frame[name].dropna()
        if gaps := len(frame) - len(known):
            text = (
                f"Covariate {name!r} has no value for {gaps} of {len(frame)} samples. "
                "They are predicted without it."
            )
            notes.append(Note("covariate-gaps", text, Scope.PREDICTIONS))
        if own[0].numeric:
            notes += _range_notes(known, own)
        elif len(new := known[np.isnan(own[0].apply(known))]):
            text = (
                f"Covariate {name!r} has levels that the model did not learn, in "
                f"{len(new)} samples: {examples(new.unique())}. It knows "
                f"{examples(own[0].points)}. Those samples are predicted without it."
            )
            notes.append(Note("covariate-gaps", text, Scope.PREDICTIONS))
    return notes


def _range_notes(known: pd.Series, codings: list[CovariateCoding]) -> list[Note]:
    """Notice a smaller unit, which overshoots the range, and a larger one, which
    crowds every value into its foot."""
    low, high = float(codings[0].points[0]), float(codings[0].points[-1])
    outside = int((~known.between(low, high)).sum())
    far = far_outside(known.to_numpy(float), low, high)
    if len(far) or outside > max(_MOST_OUTSIDE * len(known), 2):
        reach = f", as far as {far[0]:.10g}" if len(far) else ""
        text = (
            f"Covariate {known.name!r} is outside its range in training, {low:.4g} to "
            f"{high:.4g}, in {outside} of {len(known)} samples{reach}. They are "
            "treated as if at its nearer end. Check that the units are the same, and "
            "that a missing value is left empty."
        )
        return [Note("covariate-units", text, Scope.PREDICTIONS)]
    if known.empty or known.abs().max() > high / 2:
        return []
    # Codings are standard scores, so they say about how much of training lay lower.
    rising = [coding for coding in codings if (np.diff(coding.values) >= 0).all()]
    lower = max(ndtr(coding.apply(known).max()) for coding in rising)
    if lower ** known.nunique() > _CROWDED:
        return []
    text = (
        f"Covariate {known.name!r} is at most {known.max():.4g} in all {len(known)} "
        f"samples, and ran from {low:.4g} to {high:.4g} in training. Check that the "
        "units are the same."
    )
    return [Note("covariate-units", text, Scope.PREDICTIONS)]


def with_hinges(
    codings: list[CovariateCoding],
    frame: pd.DataFrame,
    targets: Array,
    units: int,
) -> list[CovariateCoding]:
    """Add |z − a quartile| wherever `units` independent samples clearly show it.

    `targets`, (n, r), are the trait's `ranks`.
    """
    found = list(codings)
    # A covariate's last coding is its ranks, if it is skewed.
    for name, line in {c.name: c for c in codings if c.numeric}.items():
        knots = np.quantile(frame[name].dropna().to_numpy(float), KNOTS)
        points, freedom = np.unique(knots), units - len(found) - 2
        values, corners = (
            line.apply(pd.Series(x)) for x in (points, knots[[*_CORNERS]])
        )
        hinges = [
            CovariateCoding(name, points.tolist(), np.abs(values - corner).tolist())
            for corner in corners
        ]
        design = np.c_[np.ones(len(frame)), np.nan_to_num(code(frame, found))]
        columns = code(frame, hinges)
        means, spreads = np.nanmean(columns, axis=0), np.nanstd(columns, axis=0)
        both = np.c_[np.nan_to_num(columns - means), targets]
        both -= design @ np.linalg.lstsq(design, both, rcond=None)[0]
        both /= np.linalg.norm(both, axis=0) + 1e-3  # which leaves nothing as nothing
        shares = ((both[:, : len(hinges)].T @ both[:, len(hinges) :]) ** 2).max(axis=1)
        k = shares.argmax()
        ratio = freedom * shares[k] / (1 - shares[k])
        if freedom > 0 and fdtrc(1, freedom, ratio) < _LEVEL:
            scaled = (np.array(hinges[k].values) - means[k]) / spreads[k]
            found.append(CovariateCoding(name, hinges[k].points, scaled.tolist()))
    return found


def extreme_values_warning(values: Array, trait: str) -> Note | None:
    """Name the extreme ones among a numeric column's `values`, one for each sample."""
    ordered = np.sort(np.asarray(values, float))
    ordered = ordered[np.isfinite(ordered)]
    if len(ordered) < _FEWEST_VALUES:
        return None
    high, low = _detached(ordered), _detached(-ordered[::-1])
    if ordered[0] > 0:  # a value ten times too small is far off only as a ratio
        low = max(low, _detached(-np.log(ordered[::-1])))
    if not high + low:
        return None
    rest = ordered[low : len(ordered) - high]
    extreme = np.unique(np.r_[ordered[:low], ordered[len(ordered) - high :]])
    named = ", ".join(f"{value:.10g}" for value in extreme[:5])
    if len(extreme) > 5:
        named += f" and {len(extreme) - 5:,} more"
    count = "an extreme value" if high + low == 1 else f"{high + low:,} extreme values"
    text = (
        f"“{trait}” has {count}: {named}. The rest lie between {rest[0]:g} and "
        f"{rest[-1]:g}. One such value can dominate a fit and its scores. Check for a "
        "misplaced decimal point, another unit, or a code that belongs in "
        "missing_values."
    )
    return Note("extreme-values", text)


def far_outside(values: Array, low: float, high: float) -> Array:
    """Return the `values` that a known range makes hard to believe, furthest first.

    They are parted from it by a wide gap, or are negative where it never is.
    """
    gaps = np.maximum(low - values, values - high)
    far = (gaps > _GAP * (high - low)) | ((values < 0) & (low >= 0))
    return values[far][np.argsort(-gaps[far], kind="stable")]


def _detached(ordered: Array) -> int:
    """Count the largest values that a wide gap parts from the rest.

    The gap is measured against the rest's own upper half, so a long tail that
    thins out gradually is not marked.
    """
    n = len(ordered)
    quartiles = np.quantile(ordered, [0.25, 0.5, 0.75])
    tail = ordered[n - 1 - int(_LARGEST_SHARE * n) :]
    reach = np.maximum(tail[:-1] - quartiles[1], quartiles[2] - quartiles[0])
    wide = np.flatnonzero((reach > 0) & (np.diff(tail) > _GAP * reach))
    return int(len(tail) - 1 - wide[0]) if len(wide) else 0
