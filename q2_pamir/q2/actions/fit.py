"""fit: the model, its cross-validation and both reports."""

import atexit
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import qiime2

from ..compat import pipeline
from ..parameters import FITTING, LOAD, VALIDATING
from ..reading import covariates_of
from ..signatures import taking
from .cross_validate import count_splits


@pipeline
@taking(FITTING | VALIDATING | LOAD)
def fit(
    ctx: Any, table: qiime2.Artifact, taxonomy: qiime2.Artifact = None, **given: Any
) -> tuple[Any, ...]:
    def run(action: str, *inputs: Any, **parameters: Any) -> Any:
        return ctx.get_action("pamir", action)(*inputs, **parameters)

    with _fewer_collections():
        count_splits(table, given)  # a study that cannot be split fails before the fit
        from ...reports.common.page import drawing_with

        fitting = {name: given[name] for name in FITTING | LOAD}
        validating = {name: given[name] for name in FITTING | VALIDATING}
        if given["total_load"] is not None and given["covariates"] is not None:
            # cross_validate takes no load, and would take its column for a covariate.
            validating["covariate_columns"] = list(covariates_of(given))
        model, loadings = run("fit_pamir", table, **fitting)
        (results,) = run("cross_validate", table, **validating)
        with drawing_with(given["n_jobs"]):
            (cv_plot,) = run("plot_cv_error", results)
            (loadings_plot,) = run("plot_loadings", model, taxonomy)
    return model, loadings, results, cv_plot, loadings_plot


@contextmanager
def _fewer_collections() -> Iterator[None]:
    """Put off Python's full garbage collections, while young objects are still freed.

    Each walks all that the framework has imported, and together they cost a small study
    two seconds. The last one, at exit, is skipped only for the command line: a user's
    script may count on it to close a file.
    """
    if {"q2cli.commands", "rachis_cli.commands"} & set(sys.modules):
        atexit.register(gc.freeze)
    young, middle, old = gc.get_threshold()
    gc.set_threshold(young, middle, max(old, 1000))
    try:
        yield
    finally:
        gc.set_threshold(young, middle, old)
