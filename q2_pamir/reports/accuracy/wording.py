"""Names of methods and measures, and the words that differ with the kind of trait."""

from dataclasses import astuple

import numpy as np

from ...validation.assessment import Assessment
from ...validation.intervals import ScoreInterval
from ...validation.records import Validation
from ...validation.scores import PAIRS, folds_are_batches
from ..common.names import listed
from ..common.page import amount, plural

_UNEVEN = 1.5  # the largest class over the smallest
_UNEVEN_SHARES = 0.2  # between the best and the worst recognised class
_METHODS = {
    "pamir": "PAMIR",
    "background": "Batch and covariates alone",
    "forest": "Random forest",
}


class ClassWords:
    methods = _METHODS | {
        "ridge": "Logistic regression",
        "guess": "Guessing the majority",
    }
    # Programs may read the columns of scores.tsv by position, so this order is fixed.
    downloaded = ("error rate", "balanced accuracy", "AUC", "log loss")
    glossary = (
        "AUC is how often a sample of a class outranks one of the rest: 0.5 is chance "
        "and 1 is perfect. Balanced accuracy is the share recognised, averaged over "
        "classes. Lower is better for error rate and for log loss, which punishes "
        "confident mistakes."
    )
    in_one_batch = "A batch of one class has no AUC."

    def across_folds(self, assessed: Assessment) -> str:
        ranked = (
            "For the AUC, samples were ranked within each fold that held both sides, "
            "and the remaining folds were pooled."
        )
        if folds_are_batches(assessed.own):
            ranked = "For the overall AUC, the samples of all folds were pooled."
        return (
            f"{ranked} Before pooling or calling a class, probabilities were moved "
            "from each fold's class shares to common ones."
        )

    def how_well(self, assessed: Assessment, calls: bool) -> str:
        """Return what follows "PAMIR predicted the trait"; with `calls`, how often."""
        own, found = assessed.own, assessed.score("AUC")
        right = f"{1 - assessed.score('error rate').value:.0%}"
        if np.isnan(found.value):
            return f"correctly for {right}. An AUC needs samples of two classes"
        auc = f"with an AUC of {with_interval(found)}"
        if not calls:
            return auc
        by_class = (own["observed"] == own["prediction"]).groupby(own["observed"])
        shares, sizes = by_class.mean(), by_class.size()
        if sizes.max() <= _UNEVEN * sizes.min() and np.ptp(shares) <= _UNEVEN_SHARES:
            return f"{auc}, and was right for {right}"
        named = shares.index if len(shares) == 2 else {shares.idxmin(), shares.idxmax()}
        ordered = sorted(named, key=lambda label: (label != assessed.positive, label))
        recognised = " and ".join(f"{shares[name]:.0%} of “{name}”" for name in ordered)
        balanced = assessed.score("balanced accuracy").value
        return (
            f"{auc} and a balanced accuracy of {balanced:.0%}: it recognised "
            f"{recognised}"
        )


class NumberWords:
    methods = _METHODS | {"ridge": "Ridge regression", "guess": "Guessing the mean"}
    downloaded = ("R²", "RMSE", "MAE", "90% coverage")
    glossary = (
        "R² is 0 for guessing the mean and 1 when perfect. RMSE and MAE are typical "
        "errors, in the trait's units. Coverage should be near 0.9."
    )
    in_one_batch = "Here R² also counts any error in the batch's mean."

    def across_folds(self, assessed: Assessment) -> str:
        return "R² was measured against predicting each training set's mean."

    def how_well(self, assessed: Assessment, calls: bool) -> str:
        error = f"a mean absolute error of {amount(assessed.score('MAE').value)}"
        if np.isnan((found := assessed.score("R²")).value):
            return f"with {error}"
        return f"with an R² of {with_interval(found)} and {error}"


def words_for(assessed: Assessment) -> ClassWords | NumberWords:
    return ClassWords() if assessed.classes else NumberWords()


def measure_name(measure: str) -> str:
    """Return `measure` as a noun that can follow "the"."""
    return {PAIRS: f"share of {PAIRS}", "MAE": "mean absolute error"}.get(
        measure, measure
    )


def number(value: float, scale: float | None = None) -> str:
    """Round to three decimals, or to suit a column whose largest is `scale`."""
    if not np.isfinite(value):
        return "–"
    magnitude = int(np.floor(np.log10(abs(scale or value) or 1)))
    decimals = max(3 - magnitude, 0) if magnitude >= 0 else max(3, 1 - magnitude)
    return f"{round(value, decimals) + 0.0:.{decimals}f}"


def with_interval(found: ScoreInterval, form: str = ".2f", noun: str = "") -> str:
    """Write a score as "0.81 (95% interval 0.72 to 0.88)", with any `noun` after it."""
    value, lower, upper = (
        f"{x:{form}}" if float(f"{x:{form}}".strip("%")) else f"{0:{form}}"
        for x in (found.value, found.lower, found.upper)
    )
    if np.isnan(found.lower):
        return value + noun
    return f"{value}{noun} (95% interval {lower} to {upper})"


def cell(found: ScoreInterval, scale: float = 0.5) -> str:
    """Write a score for a table, with its interval on a second line."""
    value, lower, upper = (number(x, scale) for x in astuple(found))
    return value if lower == upper else f"{value}\n({lower} to {upper})"


def verdict(lead: ScoreInterval, lower_is_better: bool = False) -> str:
    """Judge PAMIR's score less a rival's: "better", "worse" or "tie"."""
    if not (lead.lower > 0 or lead.upper < 0):
        return "tie"
    return "worse" if (lead.lower > 0) == lower_is_better else "better"


def groups_clause(assessed: Assessment) -> str:
    """Return " from 40 groups (“subject”)", or nothing if there are no groups."""
    if not assessed.groups:
        return ""
    count = assessed.once["group"].nunique()
    return f" from {plural(count, 'group')} (“{assessed.groups}”)"


def whole_of_sample(assessed: Assessment) -> str:
    return "abundance" if assessed.profile else "reads"


def background_terms(results: Validation, most: int = 4) -> str:
    terms = [f"“{name}”" for name in results.covariates]
    if results.batch is not None:
        terms.insert(0, f"batch (“{results.batch}”)")
    return listed(terms, most)


def design(results: Validation) -> str:
    """Name the splits that were made, as a noun phrase."""
    frame = results.predictions
    repeats, folds = frame["repeat"].nunique(), frame["fold"].max()
    if results.scheme == "two-thirds":
        return f"{plural(repeats, 'random split')}, training on two thirds"
    if results.scheme != "k-fold":
        return f"{results.scheme} cross-validation with {folds:,} folds"
    kind = f"{folds}-fold"
    if folds == frame["sample-id"].nunique():
        kind = "leave-one-out"
    return f"{plural(repeats, 'repeat')} of {kind} cross-validation"


def shuffling(results: Validation) -> str:
    """Say how the trait was shuffled, as a clause that may be empty."""
    ways = []
    if results.batch:
        ways.append(f"within “{results.batch}”")
    if results.groups:
        ways.append(
            f"keeping each “{results.groups}” whole, or within it where the trait "
            "varies"
        )
    if results.covariates:
        ways.append("conditionally on the covariates")
    return f" ({'; '.join(ways)})" if ways else ""
