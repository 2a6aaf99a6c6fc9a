"""fit: the model, its cross-validation and both reports."""

from typing import Any

import qiime2

from ..compat import pipeline
from ..parameters import FITTING, VALIDATING
from ..signatures import taking
from .cross_validate import count_splits


@pipeline
@taking(FITTING | VALIDATING)
def fit(
    ctx: Any, table: qiime2.Artifact, taxonomy: qiime2.Artifact = None, **given: Any
) -> tuple[Any, ...]:
    count_splits(table, given)  # a study that cannot be split fails before the fit
    from ...reports.common.page import drawing_with

    fitting = {name: given[name] for name in FITTING}

    def run(action: str, *inputs: Any, **parameters: Any) -> Any:
        return ctx.get_action("pamir", action)(*inputs, **parameters)

    model, loadings = run("fit_pamir", table, **fitting)
    (results,) = run("cross_validate", table, **given)
    with drawing_with(given["n_jobs"]):
        (cv_plot,) = run("plot_cv_error", results)
        (loadings_plot,) = run("plot_loadings", model, taxonomy)
    return model, loadings, results, cv_plot, loadings_plot
