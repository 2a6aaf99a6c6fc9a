"""What else may explain a score: batch, covariates and read depth."""

import numpy as np
import pandas as pd

from ...storage.validation import Validation
from ...validation.added_value import WITHIN_BATCHES, AddedValue
from ...validation.depth import DepthLink, depth_link
from ...validation.permutations import p_value
from ...validation.prior_shift import TRAINING_MEAN
from ...validation.scores import CHANCE, score_by
from ..common.names import listed
from ..common.page import Page
from .summary import (
    MEASURES,
    method_names,
    number,
    verdict,
    with_interval,
)

_MOST_ROWS = 40
_MANY_GAPS = 0.05
_LARGE_GAIN = 0.1  # too large to call nothing, even if it may be luck


def background_terms(results: Validation, most: int = 4) -> str:
    terms = [f"“{name}”" for name in results.covariates]
    if results.batch is not None:
        terms.insert(0, f"batch (“{results.batch}”)")
    return listed(terms, most)


def gain_sentence(results: Validation, gain: AddedValue) -> str:
    terms, added = background_terms(results), with_interval(gain.added, 3)
    if np.isnan(gain.added.value):
        return f"These splits cannot show what the microbiome adds to {terms}."
    start = f"the {gain.measure} of {number(gain.alone.value, 0.5)} from {terms} alone"
    if gain.over_chance:
        start = f"the chance-level {gain.measure} from {terms} alone"
    falls, better = gain.measure == "log loss", verdict(gain.added) == "better"
    if better and not falls:
        return f"The microbiome adds {added} to {start}."
    if better:
        claim = "The microbiome helps"
    elif np.isnan(gain.added.lower) or gain.added.value > _LARGE_GAIN or _lags(gain):
        claim = "This study cannot tell whether the microbiome helps"
    else:
        claim = "The microbiome adds nothing that this study can detect"
    return f"{claim}: it {'lowers' if falls else 'changes'} {start} by {added}."


def _lags(gain: AddedValue) -> bool:
    """Tell whether PAMIR is so far behind that it must have missed what they say."""
    behind = gain.added.upper < 0 and gain.added.value < -_LARGE_GAIN / 2
    return behind and _predicts_alone(gain)


def _predicts_alone(gain: AddedValue) -> bool:
    return gain.alone.lower > CHANCE.get(gain.measure, np.inf)


def add_gain_warning(page: Page, results: Validation, gain: AddedValue) -> None:
    terms, test = background_terms(results), results.permutations
    better = verdict(gain.added) == "better"
    if _lags(gain):
        page.add("warning", f"A model of {terms} alone predicts better than PAMIR.")
    elif not better and _predicts_alone(gain):
        page.add(
            "warning",
            f"Much of this accuracy comes from {terms} alone. Do not report it as the "
            "microbiome's.",
        )
    elif not better and gain.measure.endswith(WITHIN_BATCHES):
        page.add("warning", "The overall score may owe much to how the batches differ.")
    gapped = [
        f"“{name}”"
        for name, gaps in results.gaps.items()
        if gaps > _MANY_GAPS * (results.samples or 0)
    ]
    if gapped and (better or (test and p_value(test) <= 0.05)):
        page.add(
            "warning",
            f"Many samples have no value of {listed(gapped, 4)}, so the microbiome may "
            "only be standing in for what is missing. Check the result on the complete "
            "samples.",
        )


def gain_note(gain: AddedValue) -> str:
    """Say why the gain is not the plain difference in AUC or R², if it is not."""
    if gain.measure == "log loss":
        return (
            "Batch and covariates alone are judged by log loss, since folds of one "
            "class leave their AUC too low."
        )
    if gain.measure.endswith(WITHIN_BATCHES):
        return (
            "Batch and covariates alone are judged within batches, since placing a "
            "whole batch well can be luck."
        )
    if gain.over_chance:
        return "Batch and covariates alone scored under chance, so chance is the bar."
    return ""


def depth_findings(
    results: Validation, own: pd.DataFrame, positive: str | None
) -> tuple[str, bool]:
    """Say whether read depth predicts the trait, and whether that needs a warning."""
    once = own[~own.index.duplicated()]
    given = (
        once["reads"].to_numpy(float),
        once["observed"].to_numpy(),
        [positive] if positive else results.classes,
        once["group"].to_numpy() if results.groups else None,
    )
    batch = once["batch"].to_numpy() if results.batch else None
    if link := depth_link(*given, batch):
        return (
            f"{_depth_claim(results, link, bool(results.batch))} Any method may be "
            "reading how samples were handled or sequenced. See whether the score "
            "holds on a rarefied table"
            + ("." if results.batch else ", and name the sequencing run as batch.")
        ), True
    if results.batch and (link := depth_link(*given)):
        return (
            f"{_depth_claim(results, link, False)} Within batches it does not clearly "
            "do so, and PAMIR learns from contrasts within batches."
        ), False
    return "", False


def _depth_claim(results: Validation, link: DepthLink, within: bool) -> str:
    reads = f"{'more' if link.deeper else 'fewer'} reads"
    how = f"higher values have {reads} (rank correlation {link.strength:.2f})"
    if link.label is not None:
        how = f"samples of “{link.label}” have {reads} (AUC {link.strength:.2f})"
    where = " within batches" * within
    return f"Read depth alone predicts “{results.trait}”{where}: {how}."


def batch_scores(frame: pd.DataFrame) -> pd.DataFrame:
    """Score each batch alone, for each method; R² is against the batch's own mean."""
    scores = score_by(frame.drop(columns=TRAINING_MEAN, errors="ignore"), "batch")
    return scores.groupby(["method", "batch"], sort=False).mean()


def batch_range(by_batch: pd.DataFrame, categorical: bool) -> str:
    measure, form = ("AUC", ".2f") if categorical else ("MAE", ".3g")
    values = by_batch.loc["pamir", measure].dropna()
    text = ""
    if len(values) > 1:
        ends = f"{values.min():{form}} to {values.max():{form}}"
        text = f"From batch to batch, {measure} runs from {ends}. "
    return (text + "Intervals hold for these batches only." * categorical).strip()


def add_batches(
    page: Page,
    results: Validation,
    own: pd.DataFrame,
    by_batch: pd.DataFrame,
    positive: str | None,
) -> None:
    categorical = results.classes is not None
    measures, names = MEASURES[categorical], method_names(categorical)
    once = own[~own.index.duplicated()]
    observed = once["observed"].groupby(once["batch"].to_numpy())
    table = pd.DataFrame({"samples": observed.size()})
    if positive is not None:
        table[f"of them “{positive}”"] = observed.agg(lambda y: (y == positive).sum())
    elif categorical:
        table["classes"] = observed.nunique()
    else:
        table["mean"] = observed.mean().map("{:.3g}".format)
    scores = by_batch.loc["pamir", measures]
    if results.covariates:
        scores["covariates' " + measures[0]] = by_batch.loc["background", measures[0]]
    shown = table.join(scores.apply(lambda c: c.map(lambda x: number(x, _scale(c)))))
    shown = shown.sort_values("samples", ascending=False, kind="stable")
    numbers = by_batch.join(table["samples"], on="batch").rename(
        index=names, level="method"
    )

    caption = "PAMIR on each batch alone, predicted as a "
    caption += (
        "new one. "
        if results.scheme == "leave-one-batch-out"
        else "known one. For a new batch, use the scheme leave-one-batch-out. "
    )
    caption += (
        "A batch of one class has no AUC. "
        if categorical
        else "R² is against the batch's own mean. "
    )
    caption += "A small batch's scores are noisy. The download has every method"
    caption += (
        f" and batch; these are the {_MOST_ROWS} largest."
        if len(shown) > _MOST_ROWS
        else "."
    )
    page.add("heading", "Scores in each batch")
    shown = shown.head(_MOST_ROWS).rename_axis("batch").reset_index()
    page.table("batches", caption, numbers.reset_index(), shown)


def _scale(column: pd.Series) -> float:
    return column.max() if column.name in ("RMSE", "MAE") else 0.5
