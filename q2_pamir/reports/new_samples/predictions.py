"""The report on new samples, whose true values are unknown."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...errors import examples
from ...model.effects import effect_notes, positive_class
from ...model.predicting import Parts, decision_rule, leading_parts, prediction_table
from ...model.record import Model, column_names
from ...numerics.arrays import Array
from ...schema import ATYPICAL, INTERVAL_LEVEL, PROBABILITY, probabilities_of
from ...study.assembly import NewSamples
from ..common.model_notes import adaptation_sentence, warnings_of
from ..common.names import readable_names
from ..common.page import Page, contrast_of, plural
from ..common.sample_warnings import LOW_KNOWN_FRACTION, add_typicality_warning
from .prediction_views import add_heatmap, add_overview, prediction_order

_ENOUGH_READS = 1000
_SURE = 0.8


def predictions_page(
    folder: Path,
    model: Model,
    samples: NewSamples,
    lineages: dict[str, str] | None,
    case_share: float | None = None,
    cutoff: float | None = None,
) -> Page:
    frame = prediction_table(model, samples, case_share=case_share, cutoff=cutoff)
    model = decision_rule(model, case_share, cutoff).applied_to(model)
    classes = model.classes
    positive, why = positive_class(model)
    ids = column_names(model)
    names, flags = readable_names(ids, lineages), _flags(frame, model)
    order = prediction_order(frame, model, positive)

    title = f"Predictions of “{model.trait_name}” for new samples"
    page = Page(folder, title, contrast_of(model.trait_name, classes, positive))
    page.add("lead", _headline(frame, classes))
    page.add("text", _assumptions(model))
    _add_warnings(page, frame, model, flags)
    if lineages is not None and not set(ids) & set(lineages):
        page.add("warning", "The taxonomy has none of this model's feature IDs.")
    add_overview(page, frame.iloc[order], model, positive)
    page.note(_scope(model))
    if positive:
        page.note(f"The positive class is “{positive}”, since {why}.")

    page.add("heading", "Every sample")
    page.table(
        "predictions",
        "Click a heading to sort, or a sample to see what is behind its prediction.",
        frame.round(
            dict.fromkeys(frame.columns[1:], 5) if classes else {}
        ).reset_index(),
        _shown(frame, classes, positive, flags),
        searchable=True,
        noun="sample",
    )
    add_parts(page, model, samples, positive, names)
    page.add("heading", "The leading features in these samples")
    add_heatmap(page, model, samples.table, order, names)
    return page


def _shallow_limit(model: Model) -> float:
    """Return a quarter of the usual depth in training, unless that is plenty."""
    known = model.fit.calibration or model.fit.typicality
    return min(np.ceil(known.depths[-1] / 4), _ENOUGH_READS) if known else 100


def _flags(frame: pd.DataFrame, model: Model) -> pd.DataFrame:
    used = frame["reads"] >= 1
    return pd.DataFrame(
        {
            "no reads": ~used,
            "unknown reads": used & (frame["known-fraction"] < LOW_KNOWN_FRACTION),
            "shallow": used & (frame["reads"] < _shallow_limit(model)),
            "atypical": frame.get("typicality", 1) < ATYPICAL,
        }
    )


def _add_warnings(
    page: Page, frame: pd.DataFrame, model: Model, flags: pd.DataFrame
) -> None:
    of_covariates = [n for n in frame.attrs["notes"] if n.startswith("Covariate")]
    notes = [note for note in frame.attrs["notes"] if note not in of_covariates]
    allowed = (
        "Such a prediction is less sure, which the stated uncertainty allows for."
        if model.fit.calibration
        else "Such a prediction is less sure, and the model is not calibrated."
    )
    problems = {
        "no reads": ("No reads", "Such a prediction rests on no microbiome at all."),
        "shallow": (f"Shallow, with under {_shallow_limit(model):,.0f} reads", allowed),
    }
    if not any("known-fraction" in note for note in notes):
        problems["unknown reads"] = (
            f"Under {LOW_KNOWN_FRACTION:.0%} of reads in features seen in training",
            "Such a prediction may be poor.",
        )
    for flag, (what, meaning) in problems.items():
        if len(ids := frame.index[flags[flag]]):
            count = plural(len(ids), "sample")
            notes.append(f"{what}: {count} ({examples(ids, 3)}). {meaning}")
    # The table's own notes speak of new batches, if it has any.
    inherited = [
        note
        for note in warnings_of(model)
        if "new batch" not in note
        and not note.endswith((*notes, *of_covariates))
        and note not in effect_notes(model)
    ]
    for note in filter(None, [*notes, " ".join(of_covariates)]):
        page.add("warning", note)
    add_typicality_warning(page, frame)
    if inherited:
        page.add("warning", f"From the making of this model: {' '.join(inherited)}")


def _headline(frame: pd.DataFrame, classes: list[str] | None) -> str:
    count, predicted = plural(len(frame), "sample"), frame["prediction"]
    if classes is None:
        low, middle, high = (_figure(x) for x in predicted.quantile([0, 0.5, 1]))
        width = _figure((frame["upper"] - frame["lower"]).median())
        span = low if low == high else f"{low} to {high}, with a median of {middle}"
        return (
            f"Predicted for {count}: {span}. A typical {INTERVAL_LEVEL:.0%} interval "
            f"is {width} wide."
        )
    sizes = predicted.value_counts()
    calls = [f"{size:,} “{name}”" for name, size in sizes.iloc[:5].items()]
    if len(sizes) > 5:
        calls.append(f"{sizes.iloc[5:].sum():,} in other classes")
    sure = (probabilities_of(frame, classes).max(axis=1) >= _SURE).sum()
    sure = {0: "none", len(frame): "all"}.get(sure, f"{sure:,}")
    return (
        f"Predicted for {count}: {', '.join(calls)}. The predicted class has a "
        f"probability of {_SURE} or more in {sure} of them."
    )


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _assumptions(model: Model) -> str:
    equal = model.options.get("priors") == "equal"
    even = " Probabilities are for an even mix of the classes, as priors asks." * equal
    return f"{adaptation_sentence(model)}{even}".strip()


def _scope(model: Model) -> str:
    text = "These samples have no true values, so this page cannot show their accuracy."
    if model.fit.typicality is None:
        return f"{text} This model is too old to tell atypical samples: fit it again."
    text += (
        " A sample's typicality is the share of held-out training samples that look at "
        "least as strange."
    )
    if model.adaptation:
        text += " It compares with the training samples, not the site adapted to."
    return text


def _shown(
    frame: pd.DataFrame,
    classes: list[str] | None,
    positive: str | None,
    flags: pd.DataFrame,
) -> pd.DataFrame:
    shown = frame[["prediction"]].copy()
    if classes is None:
        shown = frame[["prediction", "lower", "upper"]].apply(significant)
    elif positive is not None:
        shown[f"probability of {positive}"] = frame[PROBABILITY + positive].round(4)
    else:
        chances = probabilities_of(frame, classes).to_numpy()
        ranked = np.sort(chances, axis=1).round(4)
        second = np.argsort(-chances, axis=1, kind="stable")[:, 1]
        shown["probability"] = ranked[:, -1]
        shown["runner-up"] = np.array(classes, object)[second]
        shown["its probability"] = ranked[:, -2]
    shown["warnings"] = [", ".join(flags.columns[row]) for row in flags.to_numpy()]
    shown["reads"] = frame["reads"].round()
    shares = frame.filter(["known-fraction", "typicality"]).round(4)
    return shown.join(shares).rename_axis("sample").reset_index()


# The parts of each sample's prediction, as ``parts.js`` reads them.


def add_parts(
    page: Page,
    model: Model,
    samples: NewSamples,
    positive: str | None,
    names: list[str],
) -> None:
    parts = leading_parts(model, samples, positive)
    page.add("heading", "What is behind a prediction")
    page.parts(_parts_caption(model), _parts_data(model, parts, names))


def significant(values: Array) -> Array:
    """Round to seven figures, which keeps a page of many samples small."""
    return np.vectorize(lambda value: float(f"{value:.7g}"), [float])(values)


def _parts_data(model: Model, parts: Parts, names: list[str]) -> dict[str, Any]:
    used, columns = np.unique(parts.columns, return_inverse=True)
    totals = {name: significant(parts.totals[name]).tolist() for name in parts.totals}
    return totals | {
        "trait": model.trait_name,
        "classes": model.classes,
        "pairs": None if parts.pairs is None else parts.pairs.tolist(),
        "oneAxis": len(model.fit.parameters.beta) == 1,
        "more": parts.columns.shape[1] < len(names),
        "names": [names[j] for j in used],
        "columns": columns.reshape(parts.columns.shape).tolist(),
        "parts": significant(parts.parts).tolist(),
    }


def _parts_caption(model: Model) -> str:
    text = (
        "The parts add up to the total, but for rounding. A feature pushes by being "
        "more or less abundant than usual, so an absent one can push too. Parts "
        "describe the model, and do not show cause."
    )
    if len(model.fit.parameters.beta) == 1:
        text += " The parts of axis-1, which may point the other way, are those of "
        text += "explain() in Python."
    if model.batches or model.covariates or model.adaptation:
        text += (
            " What a site or covariate does to the features is already taken out of "
            "their parts; a row of its own is what it says of the trait itself."
        )
    return text
