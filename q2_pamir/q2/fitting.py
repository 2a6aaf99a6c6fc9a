"""The actions that take a study: fit, fit-pamir and cross-validate.

Programs pass arguments by position, so a new one goes last. Every `qiime` command may
import this module, so numba, scikit-learn and matplotlib are imported inside actions.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import pandas as pd
import qiime2
from q2_types.feature_table import BIOMV210Format

from ..errors import warn, warning_once
from ..model.record import Model
from ..study.options import Options
from ..study.study import Study
from ..validation.records import Validation
from .compat import fewer_collections, job_threads, pipeline
from .differentials import loadings_of
from .parameters import EFFECTS, FITTING, VALIDATING
from .reading import one_study, read_study

if TYPE_CHECKING:
    from ..validation.running import ValidationPlan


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
    min_prevalence: float = 0.05,
    dimensions: int | str = "auto",
    basis: str = "auto",
    degree: int = 3,
    covariance: str = "structured",
    shrinkage: float | str = "auto",
    sampler: str = "cellwise",
    calibrate: bool = True,
    random_state: int = 0,
    n_jobs: int = 1,
    scheme: str = "k-fold",
    cv: int = 5,
    repeats: int = 3,
    baselines: bool = True,
    num_partitions: int = 1,
    batch: qiime2.MetadataColumn = None,
    covariates: qiime2.Metadata = None,
    covariate_columns: list[str] | None = None,
    positive_class: str | None = None,
    priors: str = "training",
    max_features: int | None = None,
    permutations: int = 0,
    reference_class: str | None = None,
    reference_features: list[str] | None = None,
    total_load: qiime2.MetadataColumn = None,
    table_type: str = "auto",
    rank: int | str | None = None,
    ignore_checks: list[str] | None = None,
    comparison: str = "auto",
    time: qiime2.MetadataColumn = None,
) -> tuple[Any, ...]:
    given = dict(locals())
    fit_pamir = ctx.get_action("pamir", "fit_pamir")
    cross_validate = ctx.get_action("pamir", "cross_validate")
    plot_cv_error = ctx.get_action("pamir", "plot_cv_error")
    plot_loadings = ctx.get_action("pamir", "plot_loadings")

    with fewer_collections(), one_study(table, given) as study:
        _count_splits(study, given)  # a study that cannot be split fails before the fit
        fitting = _among(given, FITTING | EFFECTS)
        model, loadings = fit_pamir(table, **fitting, taxonomy=taxonomy)

        validating = _among(given, FITTING | VALIDATING)
        if study.design.covariate_values is not None:
            # cross-validate would take the column of a load or time for a covariate.
            validating["covariate_columns"] = list(study.design.covariate_values)
        lineages = None if rank is None else taxonomy
        (results,) = cross_validate(table, **validating, taxonomy=lineages)

        (cv_plot,) = plot_cv_error(results)
        (loadings_plot,) = plot_loadings(model, taxonomy)
    return model, loadings, results, cv_plot, loadings_plot


def fit_pamir(
    table: BIOMV210Format,
    metadata: qiime2.MetadataColumn,
    groups: qiime2.MetadataColumn = None,
    trait_type: str = "auto",
    missing_samples: str = "error",
    missing_values: list[str] | None = None,
    min_prevalence: float = 0.05,
    dimensions: int | str = "auto",
    basis: str = "auto",
    degree: int = 3,
    covariance: str = "structured",
    shrinkage: float | str = "auto",
    sampler: str = "cellwise",
    calibrate: bool = True,
    random_state: int = 0,
    n_jobs: int = 1,
    batch: qiime2.MetadataColumn = None,
    covariates: qiime2.Metadata = None,
    covariate_columns: list[str] | None = None,
    positive_class: str | None = None,
    priors: str = "training",
    max_features: int | None = None,
    reference_class: str | None = None,
    reference_features: list[str] | None = None,
    total_load: qiime2.MetadataColumn = None,
    table_type: str = "auto",
    rank: int | str | None = None,
    ignore_checks: list[str] | None = None,
    comparison: str = "auto",
    time: qiime2.MetadataColumn = None,
    taxonomy: pd.DataFrame = None,
) -> (Model, pd.DataFrame):  # type: ignore[syntax]
    given = dict(locals())
    with warning_once():
        study = read_study(table, given)
        from ..model.training import train

        model = train(study, Options.among(given), job_threads(n_jobs), verbose=True)
        warn(*model.notes)
    return model, loadings_of(model)


@pipeline
def cross_validate(
    ctx: Any,
    table: qiime2.Artifact,
    metadata: qiime2.MetadataColumn,
    groups: qiime2.MetadataColumn = None,
    trait_type: str = "auto",
    missing_samples: str = "error",
    missing_values: list[str] | None = None,
    min_prevalence: float = 0.05,
    dimensions: int | str = "auto",
    basis: str = "auto",
    degree: int = 3,
    covariance: str = "structured",
    shrinkage: float | str = "auto",
    sampler: str = "cellwise",
    calibrate: bool = True,
    random_state: int = 0,
    n_jobs: int = 1,
    scheme: str = "k-fold",
    cv: int = 5,
    repeats: int = 3,
    baselines: bool = True,
    num_partitions: int = 1,
    batch: qiime2.MetadataColumn = None,
    covariates: qiime2.Metadata = None,
    covariate_columns: list[str] | None = None,
    positive_class: str | None = None,
    priors: str = "training",
    max_features: int | None = None,
    permutations: int = 0,
    reference_class: str | None = None,
    reference_features: list[str] | None = None,
    table_type: str = "auto",
    rank: int | str | None = None,
    ignore_checks: list[str] | None = None,
    comparison: str = "auto",
    taxonomy: qiime2.Artifact = None,
) -> qiime2.Artifact:
    given = dict(locals())
    validate = ctx.get_action("pamir", "_validate_partition")
    collate = ctx.get_action("pamir", "_collate_partitions")

    with one_study(table, given) as study:
        count = min(num_partitions, _count_splits(study, given))
        shared = _among(given, [*FITTING, *VALIDATING, "taxonomy"])
        shared["num_partitions"] = count
        queued = [validate(table, **shared, partition=k)[0] for k in range(count)]
    # In a parallel run these are proxies. Given a list of them, 2024.10 waits for
    # each while it holds the cache's lock, which they need in order to finish.
    parts = [part.result() if hasattr(part, "result") else part for part in queued]
    (results,) = collate(parts)
    return results


def _validate_partition(
    table: BIOMV210Format,
    metadata: qiime2.MetadataColumn,
    groups: qiime2.MetadataColumn = None,
    trait_type: str = "auto",
    missing_samples: str = "error",
    missing_values: list[str] | None = None,
    min_prevalence: float = 0.05,
    dimensions: int | str = "auto",
    basis: str = "auto",
    degree: int = 3,
    covariance: str = "structured",
    shrinkage: float | str = "auto",
    sampler: str = "cellwise",
    calibrate: bool = True,
    random_state: int = 0,
    n_jobs: int = 1,
    scheme: str = "k-fold",
    cv: int = 5,
    repeats: int = 3,
    baselines: bool = True,
    num_partitions: int = 1,
    batch: qiime2.MetadataColumn = None,
    covariates: qiime2.Metadata = None,
    covariate_columns: list[str] | None = None,
    positive_class: str | None = None,
    priors: str = "training",
    max_features: int | None = None,
    permutations: int = 0,
    partition: int = 0,
    reference_class: str | None = None,
    reference_features: list[str] | None = None,
    table_type: str = "auto",
    rank: int | str | None = None,
    ignore_checks: list[str] | None = None,
    comparison: str = "auto",
    taxonomy: pd.DataFrame = None,
) -> Validation:
    given = dict(locals())
    from ..validation.running import cross_validation

    with warning_once():
        study, options = read_study(table, given), Options.among(given)
        threads = job_threads(n_jobs)
        results = cross_validation(study, _plan(given), options, threads, partition)
        warn(*results.notes)
    return results


def _collate_partitions(partitions: Validation) -> Validation:
    from ..validation.running import collate

    parts: Any = partitions  # the framework passes a list of the annotated view
    return collate(parts)


def _among(given: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
    return {name: given[name] for name in names}


def _plan(given: dict[str, Any]) -> "ValidationPlan":
    from ..validation.running import ValidationPlan

    return ValidationPlan(**_among(given, VALIDATING))


def _count_splits(study: Study, given: dict[str, Any]) -> int:
    """Plan the splits, so that bad input fails before any job is queued."""
    return len(_plan(given).splits(study, given["random_state"])[0])
