"""From a model and a new site's samples to a model for that site."""

from dataclasses import replace

import numpy as np

from ..errors import PAMIRError
from ..numerics.arrays import Array
from ..predictor import adaptation
from ..study.assembly import NewSamples
from .familiarity import circumstances_of
from .predicting import summarise
from .record import Model

_FEWEST_SAMPLES = 5


def adapt(model: Model, samples: NewSamples, y: Array, n_jobs: int | None = 1) -> Model:
    """Adapt by `samples`, whose traits `y` are values or class positions, or NaN.

    A model that was adapted before starts again from what it was.
    """
    model = replace(model, fit=replace(model.fit, update=None, site_typicality=None))
    used, support = samples.table.reads >= 1, model.fit.support
    if used.sum() < _FEWEST_SAMPLES:
        raise PAMIRError(
            f"Only {used.sum()} samples have reads, and adapt needs {_FEWEST_SAMPLES}. "
            "Predict them with the model as it is."
        )
    biases = np.zeros_like(model.fit.site_model.biases)
    unbiased = replace(
        model.fit, site_model=replace(model.fit.site_model, biases=biases)
    )
    plain = replace(model, fit=unbiased, batches=[])
    found, _, notes = summarise(
        plain, samples, lambda p: np.c_[p.reads, p.terms], n_jobs, anonymous=True
    )
    used &= found[:, 0] >= 1
    covariates = circumstances_of(plain, samples).covariates
    # In an order of their content, so that the table's does not change a digit.
    rows = np.lexsort([*covariates.T, y, *found[:, :8].T])
    rows = rows[used[rows]]
    site = adaptation.Site(found[rows, 1:], found[rows, 0], y[rows], covariates[rows])
    fit = adaptation.adapt(model.fit, site, model.options.get("priors") == "equal")

    labelled = y[used & ~np.isnan(y)]
    beyond = (labelled < support.values[0]) | (labelled > support.values[-1])
    if beyond.sum() > len(labelled) / 4:
        notes.append(
            f"{beyond.sum()} of the site's {len(labelled)} known values are outside "
            "the training range, beyond which the model cannot predict."
        )
    if len(np.unique(labelled)) == 1:
        notes.append(
            "The known traits are all alike, so they are taken as references: they "
            "show the site's bias, and not how common that trait is there."
        )
    record = {"samples": int(used.sum()), "labelled": len(labelled), "notes": notes}
    if fit.leaders is not None:
        fit = replace(fit, leaders=fit.leaders.without_batches())
    return replace(model, fit=fit, batches=[], adaptation=record)
