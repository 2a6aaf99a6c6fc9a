"""From a model and a new site's samples to a model for that site."""

from dataclasses import replace

import numpy as np

from ..errors import Note, PAMIRError, Scope, Severity, warn
from ..numerics.arrays import Array
from ..numerics.workers import start_workers
from ..predictor import adaptation
from ..predictor.prediction import Posterior, mean_and_variance
from ..study.assembly import NewSamples
from .familiarity import FEWEST_AT_SITE, compare, trait_notes
from .predicting import circumstances_of, summarise_quietly
from .record import Adaptation, Model
from .typicality import learn_site

_FEWEST_SAMPLES = 5


def adapt(model: Model, samples: NewSamples, y: Array, n_jobs: int | None = 1) -> Model:
    """Return a model for the one site that measured `samples`.

    Parameters
    ----------
    model : Model
        One that was adapted before starts again from what it was.
    samples : NewSamples
    y : array of shape (n_samples,)
        Their traits: values or class positions, and NaN where it is unknown.
    n_jobs : int or None
        Threads. The result does not depend on it.
    """
    _require_samples(int(np.sum(samples.table.reads >= 1)))
    model = _as_trained(model)
    site, rows, predicted = _read_site(model, samples, y, n_jobs)
    _require_samples(len(rows))
    notes = compare(model, samples, anonymous=True)
    notes = [note for note in notes if note.code != "site-differs"]  # as is expected
    if model.classes is None and site.known.any():
        notes += trait_notes(model, site.y[site.known], predicted[site.known])

    with start_workers(1):
        fit, labels = adaptation.adapt(
            model.fit, site, model.options.get("priors") == "equal"
        )
        if len(rows) >= FEWEST_AT_SITE:
            taught = rows[site.known] if fit.update else rows[:0]
            fit = replace(fit, site_typicality=learn_site(model, samples.table, taught))
    notes += _label_notes(model, labels)
    warn(*notes)

    record = Adaptation(samples=len(rows), labelled=int(site.known.sum()), notes=notes)
    effects = model.effects and model.effects.without_batches()
    return replace(model, fit=fit, adaptation=record, effects=effects)


def _require_samples(count: int) -> None:
    if count < _FEWEST_SAMPLES:
        raise PAMIRError(
            f"Only {count} samples hold any of the model's features, and adapt needs "
            f"{_FEWEST_SAMPLES}. Predict them with the model as it is.",
            code="too-few-samples",
        )


def _as_trained(model: Model) -> Model:
    """Return `model` as it meets any new site, with nothing of an earlier one."""
    sites = model.fit.site_model.with_own_site()
    fit = replace(model.fit, site_model=sites, update=None, site_typicality=None)
    return replace(model, fit=fit, batches=[], adaptation=None)


def _read_site(
    model: Model, samples: NewSamples, y: Array, n_jobs: int | None
) -> tuple[adaptation.Site, Array, Array]:
    """Return the samples that have reads, their rows, and their expected traits."""

    def summary(posterior: Posterior) -> Array:
        mean, _ = mean_and_variance(posterior.probabilities, model.fit.support.values)
        return np.column_stack([mean, posterior.reads, posterior.terms])

    found, _ = summarise_quietly(model, samples, summary, n_jobs)
    predicted, reads, terms = found[:, 0], found[:, 1], found[:, 2:]
    covariates = circumstances_of(model, samples).covariates
    # In an order of their content, so that the table's does not change a digit.
    rows = np.lexsort([*covariates.T, y, reads, *terms[:, :7].T])
    rows = rows[reads[rows] >= 1]
    site = adaptation.Site(terms[rows], reads[rows], y[rows], covariates[rows])
    return site, rows, predicted[rows]


def _label_notes(model: Model, labels: adaptation.Labels) -> list[Note]:
    """Say how the known traits were taken, unless as a fair draw that taught."""
    notes, scope, given = [], Scope.PREDICTIONS, len(labels.y)
    if labels.picked and np.ptp(labels.y):
        text = (
            "The samples with a known trait score unlike the site's others, so they "
            "seem to have been picked. They were not used to learn how common each "
            "value of the trait is there. A fair draw from the site would show that."
        )
        notes.append(Note("picked-traits", text, scope))
    elif labels.picked:
        text = (
            "The known traits are all alike, so they are taken as references: they "
            "show the site's bias, and not how common that trait is there."
        )
        notes.append(Note("picked-traits", text, scope, Severity.INFO))
    if labels.is_reversed:
        text = (
            "The known traits run against the model's predictions for those samples. "
            "Check that they mean the same as in training, and are not coded the other "
            "way round. If they are right, the trained model does not hold here."
        )
        notes.append(Note("reversed-traits", text, scope))
    if labels.count < 0.7 * given:
        text = (
            f"The {given:,} samples with a known trait look like repeats of about "
            f"{labels.count:,} hosts, and each of those counts once."
        )
        notes.append(Note("repeated-hosts", text, scope, Severity.INFO))
    if given and (model.fit.calibration is None or not labels.can_teach):
        why = f"it takes the varied traits of {adaptation.FEWEST_LABELS} or more hosts"
        if model.fit.calibration is None:
            why = "the model is not calibrated"
        text = f"The known traits did not change the weights, since {why}."
        notes.append(Note("weights-kept", text, scope, Severity.INFO))
    return notes
