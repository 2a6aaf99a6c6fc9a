"""Names of methods and measures, and how their numbers are written."""

import numpy as np

from ...validation.assessment import Assessment
from ...validation.intervals import ScoreInterval
from ...validation.scores import PAIRS

MEASURES = {  # for classes, and for a number
    True: ["AUC", "balanced accuracy", "error rate", "log loss"],
    False: ["R²", "RMSE", "MAE", "90% coverage"],
}


def method_names(categorical: bool) -> dict[str, str]:
    return {
        "pamir": "PAMIR",
        "background": "Batch and covariates alone",
        "forest": "Random forest",
        "ridge": "Logistic regression" if categorical else "Ridge regression",
        "guess": "Guessing the majority" if categorical else "Guessing the mean",
    }


def measure_name(measure: str) -> str:
    """Return `measure` as a noun that can follow "the"."""
    return f"share of {PAIRS}" if measure == PAIRS else measure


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


def verdict(difference: ScoreInterval) -> str:
    return (
        "better" if difference.lower > 0 else "worse" if difference.upper < 0 else "tie"
    )


def glossary(assessed: Assessment) -> str:
    text = (
        "R² is 0 for guessing the mean and 1 when perfect. RMSE and MAE are typical "
        "errors, in the trait's units. Coverage should be near 0.9."
    )
    if assessed.classes:
        text = (
            "AUC is how often a sample of a class outranks one of the rest: 0.5 is "
            "chance and 1 is perfect. Balanced accuracy is the share recognised, "
            "averaged over classes. Lower is better for error rate and for log loss, "
            "which punishes confident mistakes."
        )
    if PAIRS in assessed.within:
        text += (
            f" A pair is two samples that share a “{assessed.groups}” and differ in "
            "the trait; chance puts half of them in order."
        )
    return text
