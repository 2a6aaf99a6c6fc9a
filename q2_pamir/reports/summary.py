"""Sentences and labels about scores, for cross-validation and new cohorts alike."""

import numpy as np


def method_names(categorical: bool) -> dict[str, str]:
    return {
        "pamir": "PAMIR",
        "forest": "Random forest",
        "ridge": "Logistic regression" if categorical else "Ridge regression",
        "guess": "Guessing the majority" if categorical else "Guessing the mean",
    }


def number(value: float, scale: float | None = None) -> str:
    """Round to three decimals, or to suit a column whose largest is `scale`."""
    if np.isnan(value):
        return "–"
    magnitude = int(np.floor(np.log10(abs(scale or value) or 1)))
    decimals = max(3 - magnitude, 0) if magnitude >= 0 else max(3, 1 - magnitude)
    return f"{round(value, decimals) + 0.0:.{decimals}f}"


def headline(scores: dict[str, float], trait: str, samples: str) -> str:
    """Say in one sentence how well PAMIR did on `samples`."""
    if "AUC" in scores:
        right = 1 - scores["error rate"]
        auc = "" if np.isnan(scores["AUC"]) else f" (AUC {scores['AUC']:.2f})"
        return f"PAMIR predicted “{trait}” correctly for {right:.0%} of {samples}{auc}."
    r2 = "" if np.isnan(scores["R²"]) else f" (R² {scores['R²']:.2f})"
    return (
        f"PAMIR predicted “{trait}” with a mean absolute error of "
        f"{scores['MAE']:.3g} on {samples}{r2}."
    )


def glossary(categorical: bool) -> str:
    if categorical:
        return (
            "Lower is better for error rate and log loss. AUC is one class against the "
            "rest, averaged: 0.5 is chance and 1 is perfect."
        )
    return (
        "R² is 0 for guessing the mean and 1 when perfect. RMSE and MAE are in the "
        "trait's units. Coverage should be near 0.9."
    )
