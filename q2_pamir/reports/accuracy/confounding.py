"""What else may explain a score: batch, covariates and read depth."""

import numpy as np
import pandas as pd

from ...storage.validation import Validation
from ...validation.added_value import AddedValue
from ...validation.assessment import chance_level
from ...validation.depth import DepthLink, depth_link
from ...validation.permutations import p_value
from ..common.names import listed
from ..common.page import Page
from .wording import measure_name, verdict, with_interval

_MANY_GAPS = 0.05
_LARGE_DIFFERENCE = 0.1  # too large to call nothing, even if it may be luck


def background_terms(results: Validation, most: int = 4) -> str:
    terms = [f"“{name}”" for name in results.covariates]
    if results.batch is not None:
        terms.insert(0, f"batch (“{results.batch}”)")
    return listed(terms, most)


def added_value_sentence(results: Validation, value: AddedValue) -> str:
    terms, added = background_terms(results), with_interval(value.added, ".3f")
    if np.isnan(value.added.value):
        return f"These splits cannot show what the microbiome adds to {terms}."
    falls, better = value.measure == "log loss", verdict(value.added) == "better"
    alone = "no better than chance" if value.over_chance else f"{value.alone.value:.3f}"
    unsure = np.isnan(value.added.lower) or value.added.value > _LARGE_DIFFERENCE
    if better:
        claim = "The microbiome improves the prediction"
    elif unsure or _lags(value):
        claim = "This study cannot tell whether the microbiome helps"
    else:
        claim = "The microbiome adds nothing that this study can detect"
    return (
        f"{claim}. From {terms} alone the {measure_name(value.measure)} is {alone}, "
        f"and the microbiome {'lowers it by' if falls else 'adds'} {added}."
    )


def _lags(value: AddedValue) -> bool:
    """Tell whether PAMIR is so far behind that it must have missed what they say."""
    behind = value.added.upper < 0 and value.added.value < -_LARGE_DIFFERENCE / 2
    return behind and _predicts_alone(value)


def _predicts_alone(value: AddedValue) -> bool:
    return value.measure != "log loss" and value.alone.lower > chance_level(
        value.measure
    )


def add_covariate_warnings(page: Page, results: Validation, value: AddedValue) -> None:
    terms, test = background_terms(results), results.permutations
    better = verdict(value.added) == "better"
    if _lags(value):
        page.add("warning", f"A model of {terms} alone predicts better than PAMIR.")
    elif not better and _predicts_alone(value):
        page.add(
            "warning",
            f"Much of this accuracy comes from {terms} alone. Do not report it as the "
            "microbiome's.",
        )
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


def added_value_note(value: AddedValue) -> str:
    """Say why the added value is not the plain difference in score, if it is not."""
    if value.measure == "log loss":
        return (
            "Batch and covariates alone are judged by log loss, since folds of one "
            "class leave their AUC too low."
        )
    if value.over_chance:
        return "Batch and covariates alone did not beat chance, so chance is the bar."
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
            f"{_depth_claim(results, link, bool(results.batch))} A score may then "
            "come from how samples were handled or sequenced. See whether it "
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
