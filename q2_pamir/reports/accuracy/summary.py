"""Sentences and labels about scores, for cross-validation and new cohorts alike."""

import numpy as np
import pandas as pd

from ...validation.intervals import Jackknife, ScoreInterval
from ..common.names import listed

MEASURES = {  # for classes, and for a number
    True: ["AUC", "balanced accuracy", "error rate", "log loss"],
    False: ["R²", "RMSE", "MAE", "90% coverage"],
}
_UNEVEN = 1.5  # the largest class over the smallest
_UNEVEN_SHARES = 0.2  # between the best and the worst recognised class
_PHRASES = {"better": "better than", "tie": "tied with", "worse": "worse than"}


def method_names(categorical: bool) -> dict[str, str]:
    return {
        "pamir": "PAMIR",
        "background": "Batch and covariates alone",
        "forest": "Random forest",
        "ridge": "Logistic regression" if categorical else "Ridge regression",
        "guess": "Guessing the majority" if categorical else "Guessing the mean",
    }


def number(value: float, scale: float | None = None) -> str:
    """Round to three decimals, or to suit a column whose largest is `scale`."""
    if not np.isfinite(value):
        return "–"
    magnitude = int(np.floor(np.log10(abs(scale or value) or 1)))
    decimals = max(3 - magnitude, 0) if magnitude >= 0 else max(3, 1 - magnitude)
    return f"{round(value, decimals) + 0.0:.{decimals}f}"


def judging_measure(categorical: bool) -> str:
    return "AUC" if categorical else "R²"


def with_interval(estimate: ScoreInterval, decimals: int = 2) -> str:
    """Write an estimate as "0.81 (95% interval 0.72 to 0.88)"."""
    value, lower, upper = (
        f"{round(x, decimals) + 0.0:.{decimals}f}"
        for x in (estimate.value, estimate.lower, estimate.upper)
    )
    if np.isnan(estimate.lower):
        return value
    return f"{value} (95% interval {lower} to {upper})"


def is_uneven(frame: pd.DataFrame) -> bool:
    sizes = frame["observed"].value_counts()
    return bool(sizes.max() > _UNEVEN * sizes.min())


def headline(
    scores: Jackknife,
    own: pd.DataFrame,
    trait: str,
    samples: str,
    positive: str | None,
    calls: bool = True,
) -> str:
    """Say how well PAMIR did on `samples`, and if `calls`, how often it was right."""
    values = scores.scores["pamir"].iloc[0]
    start = f"On {samples}, PAMIR predicted “{trait}”"
    if "R²" in values:
        error = f"mean absolute error of {values['MAE']:.3g}"
        if np.isnan(values["R²"]):
            return f"{start} with a {error}."
        r2 = with_interval(scores.estimate("pamir", "R²"))
        return f"{start} with an R² of {r2} and a {error}."

    right = f"{1 - values['error rate']:.0%}"
    if np.isnan(values["AUC"]):
        return f"{start} correctly for {right}. An AUC needs samples of two classes."
    start += f" with an AUC of {with_interval(scores.estimate('pamir', 'AUC'))}"
    if not calls:
        return f"{start}."
    found = (own["observed"] == own["prediction"]).groupby(own["observed"]).mean()
    if not is_uneven(own) and found.max() - found.min() <= _UNEVEN_SHARES:
        return f"{start}, and was right for {right}."
    named = found.index if len(found) == 2 else [found.idxmin(), found.idxmax()]
    shares = " and ".join(
        f"{found[label]:.0%} of “{label}”"
        for label in sorted(set(named), key=lambda label: (label != positive, label))
    )
    return (
        f"{start} and a balanced accuracy of {values['balanced accuracy']:.0%}: it "
        f"recognised {shares}."
    )


def verdicts(scores: Jackknife, categorical: bool) -> str:
    """Say which baselines PAMIR beat, tied with and lost to."""
    measure, names = judging_measure(categorical), method_names(categorical)
    rivals: dict[str, list[str]] = {
        "better than": [],
        "tied with": [],
        "worse than": [],
    }
    for rival in list(scores.scores)[1:]:
        gap = scores.difference("pamir", rival, measure)
        if rival != "background" and not np.isnan(gap.lower):  # it has its own line
            rivals[_PHRASES[verdict(gap)]].append(names[rival].lower())
    parts = [f"{how} {listed(who)}" for how, who in rivals.items() if who]
    return f"By {measure}, PAMIR is {'; '.join(parts)}." if parts else ""


def verdict(gain: ScoreInterval) -> str:
    return "better" if gain.lower > 0 else "worse" if gain.upper < 0 else "tie"


def glossary(categorical: bool) -> str:
    if categorical:
        return (
            "AUC is one class against the rest, averaged: 0.5 is chance and 1 is "
            "perfect. Balanced accuracy is the share recognised, averaged over "
            "classes. Lower is better for error rate and log loss."
        )
    return (
        "R² is 0 for guessing the mean and 1 when perfect. RMSE and MAE are in the "
        "trait's units. Coverage should be near 0.9."
    )
