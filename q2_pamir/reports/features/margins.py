"""The lead of the loadings report for a model that has no effects."""

import numpy as np
import pandas as pd

from ...model.record import Model
from ..common.page import Page
from .axis_views import STRONGEST, describe_axis

_WIDE_MARGIN = 4.5  # standard errors; independent samples give 2


def _groups_are_too_few(model: Model) -> bool:
    """Tell whether it is the groups that make the leading intervals useless.

    A model does not record how many it had. But two groups leave one degree of
    freedom, which makes intervals several times those of independent samples.
    """
    fit = model.fit
    profile = fit.support.basis @ fit.parameters.beta[0]
    top = np.argsort(-np.abs(fit.parameters.loadings[:, 0]))[:STRONGEST]
    noise = fit.parameters.noise.marginal_variances()[top]
    # As in the margins themselves, the axis's uncertain scale adds to the noise.
    scale = fit.parameters.loadings[top, 0] ** 2 / (2 * fit.support.counts.sum())
    errors = np.sqrt(noise / max(fit.support.counts @ profile**2, 1e-300) + scale)
    wide = np.median(fit.loading_margins[top, 0] / errors) > _WIDE_MARGIN
    return model.groups_name is not None and bool(wide)


def add_lead_from_margins(page: Page, model: Model, modelled: pd.DataFrame) -> None:
    clear = modelled[modelled["gamma-1"].abs() > modelled["margin-1"]]
    counted = (
        f"The intervals count each group of “{model.groups_name}” as one independent "
        "observation"
    )
    if _groups_are_too_few(model):
        page.add("lead", _leaning(model, modelled))
        page.add(
            "warning",
            f"{counted}, and two groups, or a handful, are too few for intervals. The "
            "features above are the largest estimates, and may not hold in other "
            "groups.",
        )
    elif len(clear):
        page.add("lead", _leaning(model, clear))
    else:
        page.add("lead", "No feature's loading is clearly away from zero.")
        if model.groups_name is not None:
            page.add(
                "warning",
                f"{counted}. If there are only two groups, or a handful, they are too "
                "few for intervals, and only the estimates are left to go by. "
                + _leaning(model, modelled),
            )


def _leaning(model: Model, features: pd.DataFrame) -> str:
    sides = features[features["gamma-1"] < 0], features[features["gamma-1"] > 0]
    sentences = [
        f"Leaning most towards {direction}: {', '.join(side['name'][:3])}."
        for direction, side in zip(describe_axis(model, 0)[1:], sides, strict=True)
        if len(side)
    ]
    return " ".join(sentences[::-1])
