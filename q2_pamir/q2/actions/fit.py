"""fit: the model, its cross-validation and both reports."""

from typing import Any

import qiime2

from ...inputs.options import Options
from ..compat import pipeline
from ..parameters import FITTING, VALIDATING
from .cross_validate import count_splits


@pipeline
def fit(
    ctx: Any,
    table: qiime2.Artifact,
    metadata: qiime2.MetadataColumn,
    groups: qiime2.MetadataColumn = None,
    taxonomy: qiime2.Artifact = None,
    trait_type: str = "auto",
    missing_samples: str = "error",
    missing_values: list[str] | None = None,
    min_prevalence: float = Options.min_prevalence,
    dimensions: int | str = Options.dimensions,
    basis: str = Options.basis,
    degree: int = Options.degree,
    covariance: str = Options.covariance,
    shrinkage: float | str = Options.shrinkage,
    sampler: str = Options.sampler,
    calibrate: bool = Options.calibrate,
    random_state: int = Options.random_state,
    n_jobs: int = 1,
    scheme: str = "k-fold",
    cv: int = 5,
    repeats: int = 3,
    baselines: bool = True,
    num_partitions: int = 1,
) -> tuple[Any, ...]:
    given = dict(locals())
    count_splits(table, given)  # a study that cannot be split fails before the fit
    fitting = {name: given[name] for name in FITTING}
    validating = {name: given[name] for name in VALIDATING}

    def run(action: str, *inputs: Any, **parameters: Any) -> Any:
        return ctx.get_action("pamir", action)(*inputs, **parameters)

    model, loadings = run("fit_pamir", table, **fitting)
    (results,) = run("cross_validate", table, **fitting, **validating)
    (cv_plot,) = run("plot_cv_error", results)
    (loadings_plot,) = run("plot_loadings", model, taxonomy)
    return model, loadings, results, cv_plot, loadings_plot
