"""The report on new samples, whose true values are unknown."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit

from ...errors import Note, Scope, examples
from ...model.predicting import Parts, decision_rule, leading_parts, prediction_table
from ...model.record import Model, column_names
from ...numerics.arrays import Array
from ...schema import (
    ATYPICAL,
    INTERVAL_LEVEL,
    PROBABILITY,
    SITE_TYPICALITY,
    own_typicality,
    probabilities_of,
)
from ...study.assembly import NewSamples
from ...study.tables.counts import CountTable
from ..common.names import readable_names
from ..common.notes import (
    LOW_KNOWN_FRACTION,
    adaptation_sentence,
    add_typicality_warning,
    all_notes,
)
from ..common.page import Page, amount, contrast_of, plural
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
    """Predict `samples`, and lay out the report on them.

    Parameters
    ----------
    folder : Path
        Where the page's files go.
    model : Model
    samples : NewSamples
    lineages : dict or None
        By feature ID, for the features' names.
    case_share, cutoff : float, optional
        As in `prediction_table`.
    """
    frame = prediction_table(model, samples, case_share=case_share, cutoff=cutoff)
    model = decision_rule(model, case_share, cutoff).applied_to(model)
    ids, flags = column_names(model), _flags(frame, model, samples.table)
    names, order = readable_names(ids, lineages), prediction_order(frame, model)

    title = f"Predictions of “{model.trait_name}” for new samples"
    contrast = contrast_of(model.trait_name, model.classes, model.positive)
    page = Page(folder, title, contrast)
    page.add("lead", _headline(frame, model, cutoff))
    page.add("text", _assumptions(model, case_share, cutoff))
    _add_warnings(page, frame, model, flags)
    # A model's rank names its features itself, and the taxonomy is the new table's.
    if lineages is not None and not (model.features.rank or set(ids) & set(lineages)):
        text = "The taxonomy has none of this model's feature IDs."
        page.show_notes([Note("taxonomy-unmatched", text)])
    add_overview(page, frame.iloc[order], model, cutoff or 0.5)
    page.note(_scope(frame))
    if model.positive:
        why = model.positive_reason
        page.note(f"The positive class is “{model.positive}”, since {why}.")

    page.add("heading", "Every sample")
    rounded = frame.round(5) if model.classes else frame
    page.table(
        "predictions",
        "Click a heading to sort, or a sample to see what is behind its prediction.",
        rounded.reset_index(),
        _shown(frame, model, flags),
        searchable=True,
        noun="sample",
        orders={"Least certain first": _certainty(frame, model, cutoff)},
    )
    page.add("heading", "What is behind a prediction")
    parts = leading_parts(model, samples, model.positive)
    page.parts(_parts_caption(model), _parts_data(model, samples.table, parts, names))
    page.add("heading", "The leading features in these samples")
    add_heatmap(page, model, samples.table, order, names)
    return page


def _certainty(frame: pd.DataFrame, model: Model, cutoff: float | None) -> Array:
    """Return keys that rise with how firmly each sample's prediction stands."""
    if model.classes is None:
        return (frame["lower"] - frame["upper"]).to_numpy()
    chances = probabilities_of(frame, model.classes).to_numpy()
    if cutoff is None:
        return chances.max(axis=1)
    return np.abs(logit(frame[f"{PROBABILITY}{model.positive}"]) - logit(cutoff))


def _shallow_limit(model: Model) -> float:
    """Return a quarter of the usual depth in training, unless that is plenty."""
    known = model.fit.calibration or model.fit.typicality
    return min(np.ceil(known.depths[-1] / 4), _ENOUGH_READS) if known else 100


def _flags(frame: pd.DataFrame, model: Model, table: CountTable) -> pd.DataFrame:
    used, unknown = table.reads >= 1, frame["known-fraction"] < LOW_KNOWN_FRACTION
    return pd.DataFrame(
        {
            "empty": ~used,
            "unknown features": used & unknown,
            "shallow": used & (frame["reads"] < _shallow_limit(model)),
            "atypical": own_typicality(frame) < ATYPICAL,
        }
    )


def _add_warnings(
    page: Page, frame: pd.DataFrame, model: Model, flags: pd.DataFrame
) -> None:
    """Warn of the table, then of single samples, and then of the model."""
    notes = frame.attrs["notes"]
    notes = notes + _sample_notes(model, flags, {note.code for note in notes})
    page.show_notes(notes, Scope.PREDICTIONS)
    add_typicality_warning(page, frame)

    said, scopes = {note.code for note in notes}, [Scope.PREDICTIONS]
    if "new-batch" in said:
        scopes.append(Scope.NEW_BATCH)
        said.add("few-batches")  # which that note also says
    inherited = [
        note
        for note in all_notes(model, "In training: ")
        if note.scope is not Scope.EFFECTS and note.code not in said
    ]
    page.show_notes(inherited, *scopes)


def _sample_notes(model: Model, flags: pd.DataFrame, said: set[str]) -> list[Note]:
    """Name the samples that have each flag, unless the table's notes `said` it."""

    def named(flag: str) -> str:
        ids = flags.index[flags[flag]]
        return f"{plural(len(ids), 'sample')} ({examples(ids, 3)})"

    notes = []
    if flags["empty"].any():
        text = f"Empty: {named('empty')}. Such a prediction rests on no microbiome."
        notes.append(Note("shallow-samples", text, Scope.PREDICTIONS))
    if flags["shallow"].any():
        allowed = "which the stated uncertainty allows for"
        if model.fit.calibration is None:
            allowed = "and the model is not calibrated"
        text = (
            f"Shallow, with under {_shallow_limit(model):,.0f} reads: "
            f"{named('shallow')}. Such a prediction is less sure, {allowed}."
        )
        notes.append(Note("shallow-samples", text, Scope.PREDICTIONS))
    if flags["unknown features"].any() and "unknown-reads" not in said:
        text = (
            f"Under {LOW_KNOWN_FRACTION:.0%} in features seen in training: "
            f"{named('unknown features')}. Such a prediction may be poor."
        )
        notes.append(Note("unknown-reads", text, Scope.PREDICTIONS))
    return notes


def _headline(frame: pd.DataFrame, model: Model, cutoff: float | None) -> str:
    count, predicted = plural(len(frame), "sample"), frame["prediction"]
    if model.classes is None:
        low, middle, high = (amount(x) for x in predicted.quantile([0, 0.5, 1]))
        width = amount((frame["upper"] - frame["lower"]).median())
        span = low if low == high else f"{low} to {high}, with a median of {middle}"
        return (
            f"Predicted for {count}: {span}. A typical {INTERVAL_LEVEL:.0%} interval "
            f"is {width} wide."
        )
    sizes = predicted.value_counts()
    calls = [f"{size:,} “{name}”" for name, size in sizes.iloc[:5].items()]
    if len(sizes) > 5:
        calls.append(f"{sizes.iloc[5:].sum():,} in other classes")
    text = f"Predicted for {count}: {', '.join(calls)}."
    if cutoff is not None:
        text += (
            f" A sample is called “{model.positive}” from a probability of {cutoff:g}."
        )
    chances = probabilities_of(frame, model.classes).to_numpy()
    called = chances[np.arange(len(frame)), predicted.map(model.classes.index)]
    sure = int(np.sum(called >= _SURE))
    many = {0: "none", len(frame): "all"}.get(sure, f"{sure:,}")
    return (
        f"{text} The predicted class has a probability of {_SURE} or more in {many} "
        "of them."
    )


def _assumptions(model: Model, case_share: float | None, cutoff: float | None) -> str:
    """Say what the model is for, and whom its probabilities expect."""
    sentences, positive = [adaptation_sentence(model)], model.positive
    if case_share is not None:
        sentences.append(
            f"Probabilities are for a population in which {100 * case_share:.3g}% are "
            f"“{positive}”, as case_share asks."
        )
        if cutoff is not None:
            sentences.append(
                "The cutoff applies to these, so its sensitivity and specificity are "
                "not those in the accuracy report."
            )
    elif model.options.get("priors") == "equal":
        sentences.append(
            "Probabilities are for an even mix of the classes, as priors asks."
        )
    elif positive and model.classes and not (model.batches or model.adaptation):
        share = model.fit.support.shares[model.classes.index(positive)]
        sentences.append(
            f"Probabilities expect {share:.0%} of samples to be “{positive}”, as in "
            "training. If that is not so here, set case_share."
        )
    return " ".join(filter(None, sentences))


def _scope(frame: pd.DataFrame) -> str:
    text = "These samples have no true values, so this page cannot show their accuracy."
    if "typicality" not in frame:
        return f"{text} This model is too old to tell atypical samples: fit it again."
    text += (
        " A sample's typicality is the share of held-out training samples that look at "
        "least as strange."
    )
    if SITE_TYPICALITY in frame:
        text += f" Its {SITE_TYPICALITY} is that share among this site's own samples."
    return text


def _shown(frame: pd.DataFrame, model: Model, flags: pd.DataFrame) -> pd.DataFrame:
    shown, classes, positive = (
        frame[["prediction"]].copy(),
        model.classes,
        model.positive,
    )
    if classes is None:
        shown = frame[["prediction", "lower", "upper"]].apply(_significant)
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
    if frame["reads"].notna().any():
        shown["reads"] = frame["reads"].round()
    shares = frame.filter(["known-fraction", "typicality", SITE_TYPICALITY]).round(4)
    return shown.join(shares).rename_axis("sample").reset_index()


def _significant(values: Array, figures: int = 7) -> Array:
    """Round to a few figures, which keeps a page of many samples small."""
    return np.vectorize(lambda value: float(f"{value:.{figures}g}"), [float])(values)


def _parts_data(
    model: Model, table: CountTable, parts: Parts, names: list[str]
) -> dict[str, Any]:
    """Return the parts of each sample's prediction, as ``parts.js`` reads them."""
    used, columns = np.unique(parts.columns, return_inverse=True)
    totals = {name: _significant(parts.totals[name]).tolist() for name in parts.totals}
    levels = np.where(parts.shares == 0, "0", np.where(parts.high, "+", "-"))
    return totals | {
        "trait": model.trait_name,
        "classes": model.classes,
        "pairs": None if parts.pairs is None else parts.pairs.tolist(),
        "oneAxis": len(model.fit.parameters.beta) == 1,
        "more": parts.columns.shape[1] < len(names),
        "depthName": "detection limit" if table.is_profile else "depth",
        "names": [names[j] for j in used],
        "columns": columns.reshape(parts.columns.shape).tolist(),
        "parts": _significant(parts.parts, 5).tolist(),
        "levels": ["".join(row) for row in levels],
        "percents": _significant(100 * parts.shares, 2).tolist(),
    }


def _parts_caption(model: Model) -> str:
    sentences = [
        "The parts add up to the total, but for rounding. A feature is high or low "
        "against the usual sample, and beside that is its share of this one. Parts "
        "describe the model, and do not show cause."
    ]
    if len(model.fit.parameters.beta) == 1:
        sentences.append("The parts of axis-1 are those of explain() in Python.")
    if model.batches or model.covariates or model.adaptation:
        sentences.append(
            "The features already allow for site and covariates; a row of their own is "
            "what those say of the trait itself."
        )
    return " ".join(sentences)
