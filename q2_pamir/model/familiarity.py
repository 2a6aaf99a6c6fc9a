"""New input beside what a model remembers of its training: does it mean the same?

`compare` serves all that meets a new table. Each check is silent on a held-out part
of the training study; `benchmarks/new_input.py` measures that, and their power.
"""

import re

import numpy as np
import pandas as pd
from scipy.special import bdtrc, ndtr

from ..errors import Note, Scope, Severity, examples
from ..numerics.arrays import Array, normalise
from ..numerics.workers import start_workers
from ..predictor.depth import thin
from ..predictor.records import ANY_SITE, Fit
from ..predictor.trait_prior import log_prior
from ..predictor.typicality import by_content, recognise, typicality
from ..schema import ATYPICAL
from ..study.assembly import NewSamples
from ..study.limits import FEW_BATCHES
from ..study.metadata.columns import find_levels
from ..study.metadata.covariates import unfamiliar_values
from ..study.tables.counts import CountTable
from ..study.tables.features import FeatureMap
from .record import Model
from .typicality import profiles_of

FEWEST_AT_SITE = 10  # samples that say anything of a table as a whole
_MOST_INSPECTED = 50  # samples, which bounds the cost
_CHANCE = 1e-4
_LOW_IN_TABLE, _LOW_IN_SAMPLE = 0.7, 0.5  # shares of the reads in known features
_LEAST_SIGNAL = 0.1  # the share of it in absent features that is worth a warning
_SERIAL = re.compile(r"\D*(\d{1,9})")
_FEWEST_NUMBERED, _MOST_NUMBERED = 20, 300
# Correlations of prevalences. With training's, a held-out part has about 0.9 and a
# renumbered table about 0; a table's two halves show whether it is large enough.
_UNRELATED, _RELIABLE, _SAME_FEATURES = 0.25, 0.5, 0.7
_OTHER_UNIT = 2.0  # no two units in common use are nearer than pounds and kilograms


def compare(
    model: Model, samples: NewSamples, predicting: bool = True, anonymous: bool = False
) -> list[Note]:
    """Return what a user should know of how `samples` differ from training.

    Parameters
    ----------
    model : Model
    samples : NewSamples
    predicting : bool
        False if the samples are only reduced or explained. They may then be the
        training samples, or come from anywhere.
    anonymous : bool
        Whether to name no sample, as in notes that a model is to keep.
    """
    table = samples.table
    notes = [*table.notes, *_matching_notes(model.features, table, anonymous)]
    same = np.zeros(table.shape[0], bool)
    if model.fit.typicality is not None:
        with start_workers(1):
            profiles = profiles_of(model.fit.typicality, model.features, table)
            same, repeats = _repeat_notes(model.fit, table, profiles, anonymous)
            if predicting:
                notes += repeats + _site_notes(model.fit, profiles)
    if not same.any():  # a sample that is known again shows that the IDs are right
        notes += _numbering_notes(model.features, table)
    notes += _absent_feature_notes(model, table)
    return notes + _batch_notes(model, samples) + _covariate_notes(model, samples)


def _note(code: str, text: str, severity: Severity = Severity.WARNING) -> list[Note]:
    return [Note(code, text, Scope.PREDICTIONS, severity)]


def _totals(table: CountTable) -> Array:
    return np.asarray(table.matrix.sum(axis=0, dtype=float)).ravel()


def _names(table: CountTable, rows: Array, anonymous: bool) -> str:
    if anonymous:
        return ""
    names = [table.sample_ids[row] for row in rows] if table.sample_ids else rows
    return f" ({examples(names, 3)})"


def _matching_notes(
    features: FeatureMap, table: CountTable, anonymous: bool
) -> list[Note]:
    """Say which features were matched inexactly, and whether much is unknown."""
    matching, notes = features.match(table), []
    for pairs, how in [
        (matching.respelled, "but for separators, spacing or rank prefixes"),
        (matching.renamed, "by their lower ranks, as the higher ones differ"),
    ]:
        if pairs:
            shown = "; ".join(f"{new!r} as {known!r}" for new, known in pairs[:3])
            more = f"; and {len(pairs) - 3:,} more" if len(pairs) > 3 else ""
            text = f"{len(pairs):,} of the table's features matched the model's {how}"
            notes += _note("features-matched", f"{text}: {shown}{more}.", Severity.INFO)

    known = features.known(matching)
    reads, known_reads = table.reads, table.reads_in(known)
    low = np.flatnonzero(known_reads < _LOW_IN_SAMPLE * reads)
    share = 1 - known_reads.sum() / max(reads.sum(), 1)
    if table.is_profile:  # whose totals are arbitrary, and must not weigh its samples
        share = 1 - np.mean(known_reads[reads > 0] / reads[reads > 0])
    if not reads.any() or (not len(low) and share <= 1 - _LOW_IN_TABLE):
        return notes
    amount = "abundance is" if table.is_profile else "reads are"
    text = f"{share:.0%} of the table's {amount} in features unknown to the model"
    if table.feature_ids:
        sizes = _totals(table) * ~known
        largest = [j for j in np.argsort(-sizes, kind="stable")[:3] if sizes[j] > 0]
        text += f", above all {examples(table.feature_ids[j] for j in largest)}"
    if len(low):
        text += f". Most {amount} unknown in {len(low):,} of {len(reads):,} samples"
        text += _names(table, low, anonymous)
    return notes + _note(
        "unknown-reads",
        f"{text}. Predictions from so little may be poor: see each sample's "
        "known-fraction. Check that both tables were made with the same primers, "
        "pipeline and reference.",
    )


def _absent_feature_notes(model: Model, table: CountTable) -> list[Note]:
    """Name features that the model leans on, and that the table lacks altogether.

    A laboratory that cannot detect a marker makes every sample look like a host without
    it. No one sample is strange, so only the whole table can show this.
    """
    features, fit = model.features, model.fit
    prevalence = features.prevalence[features.modelled]
    totals = (features.pooling(table).T @ _totals(table))[: len(prevalence)]
    # A sample counts for less if it is too shallow to show what training's did.
    usual = 1 if fit.calibration is None else fit.calibration.depths[-1]
    samples = np.minimum(table.reads / usual, 1).sum()
    absent = (totals == 0) & ((1 - np.minimum(prevalence, 0.9)) ** samples < 1e-3)
    shares = np.abs(fit.signal_shares()[: len(prevalence)]) * absent
    if shares.sum() < _LEAST_SIGNAL:
        return []
    labels = np.array(features.labels(), object)[features.modelled]
    leading = labels[np.argsort(-shares, kind="stable")[: min(absent.sum(), 3)]]
    return _note(
        "absent-features",
        f"No sample has any of {absent.sum():,} of the model's features, above all "
        f"{examples(leading)}, which were common in training and carry about "
        f"{min(shares.sum(), 1):.0%} of its signal. If this table's primers or "
        "pipeline cannot detect them, its predictions are wrong, however sure they "
        "look. Then fit again without them.",
    )


def _repeat_notes(
    fit: Fit, table: CountTable, profiles: Array, anonymous: bool
) -> tuple[Array, list[Note]]:
    """Find the samples whose traits the model has learnt from, whatever their IDs."""
    n, notes = len(profiles), []
    found = np.zeros(n, bool)
    for population, taught in [
        (fit.typicality, "trained the model"),
        (fit.site_typicality, "gave their traits to adapt the model"),
    ]:
        if population is None or population.fingerprints is None:
            continue
        rows, near = recognise(population.fingerprints, profiles[:, :-2])
        # A few samples are near one by chance, but many only if they were resampled.
        many = max(min(n, len(population.fingerprints)) / 3, FEWEST_AT_SITE)
        how = f"are among those that {taught}"
        if near.sum() >= many + rows.sum():
            rows, how = near, f"are, or are very like, samples that {taught}"
        if rows.any():
            found |= rows
            notes += _note(
                "training-samples",
                f"{rows.sum():,} of these {n:,} samples"
                f"{_names(table, np.flatnonzero(rows), anonymous)} {how}. It has seen "
                "their traits, so their predictions are better than a new sample's "
                "would be. Leave them out to judge its accuracy.",
                Severity.WARNING if rows.mean() >= 0.05 else Severity.INFO,
            )
    return found, notes


def _site_notes(fit: Fit, profiles: Array) -> list[Note]:
    """Say once that most of a table is strange, to training or to the model's site."""
    population = fit.site_typicality or fit.typicality
    rows = by_content(profiles, fit.seed)[:_MOST_INSPECTED]
    if population is None or len(rows) < FEWEST_AT_SITE:
        return []
    level = 2 * ATYPICAL
    # Thinned together, which is many times as fast as one by one.
    generator = np.random.RandomState(fit.seed % 2**32)
    some = thin(profiles[rows], 0.9 * population.depths[-1], generator)
    low = np.sum(typicality(population, some, fit.seed) < level)
    if low < len(rows) / 2 or bdtrc(low - 1, len(rows), level) > _CHANCE:
        return []
    known = "the site adapted to" if fit.site_typicality else "the training samples"
    return _note(
        "site-differs",
        f"These samples as a whole differ from {known}: most look stranger than nine "
        "in ten of those. A prediction may then be wrong however sure it looks. Check "
        "the host, body site and protocol. If only the laboratory is new, use adapt, "
        "with 20 or more known traits if you can.",
    )


def _numbering_notes(features: FeatureMap, table: CountTable) -> list[Note]:
    """Notice IDs such as ASV1, ASV2, … that each table gave out by itself.

    They mostly go by abundance, so a number is about as abundant in any table. What it
    does not keep is its own prevalence: how that departs from its neighbours'.
    """
    columns, places = _numbered(features, table)
    rows = np.flatnonzero(table.reads >= 1)
    if len(columns) < _FEWEST_NUMBERED or not len(rows):
        return []
    rows = rows[np.argsort(table.reads[rows], kind="stable")]
    counts = table.dense(rows, columns)
    present = counts > 0
    agreement = _likeness(features.prevalence[places], present.mean(axis=0))
    reliability = 0.0
    if len(rows) >= FEWEST_AT_SITE:
        reliability = _likeness(present[::2].mean(axis=0), present[1::2].mean(axis=0))
    if agreement < _UNRELATED and reliability > _RELIABLE:
        why = "their prevalences here bear no relation to those in training"
    elif not agreement > _SAME_FEATURES and _fall_too_evenly(counts):
        why = "this table's features are numbered in order of its own totals"
    else:
        return []
    if table.feature_ids is None or features.ids is None:
        return _note(
            "renumbered-features",
            f"The columns seem to be other features than in training: {why}. If so, "
            "the predictions are wrong, however sure they look. Give the same columns "
            "in the same order, or use DataFrames, which are matched by feature ID.",
        )
    return _note(
        "renumbered-features",
        f"IDs such as {examples(table.feature_ids[j] for j in columns[:2])} seem to "
        f"mean other features than in training: {why}. If each table was numbered by "
        "itself, the predictions are wrong, however sure they look. Name the features "
        "of both by their sequences or hashes, or fit with a rank.",
    )


def _numbered(features: FeatureMap, table: CountTable) -> tuple[Array, Array]:
    """Return the first common features with serial IDs: their columns, and places."""
    places = features.match(table).places
    columns = np.flatnonzero((places >= 0) & (features.prevalence[places] >= 0.1))
    if table.feature_ids is not None and features.ids is not None:
        matches = [_SERIAL.fullmatch(table.feature_ids[j]) for j in columns]
        numbers = np.array([int(match[1]) for match in matches if match])
        # A reference database's numbers are far apart, and mean the same everywhere.
        if len(numbers) <= len(columns) / 2 or np.median(numbers) > 20 * len(places):
            return columns[:0], columns[:0]
        columns = columns[[match is not None for match in matches]]
        columns = columns[np.argsort(numbers, kind="stable")]
    columns = columns[:_MOST_NUMBERED]
    return columns, places[columns]


def _likeness(one: Array, other: Array) -> float:
    """Correlate two lists of prevalences by their steps, in which no trend is left.

    It is NaN if either has too few steps to tell, as when most features are in all.
    """
    a, b = (np.diff(np.arcsin(np.sqrt(shares))) for shares in (one, other))
    if min(np.sum(np.abs(steps) > 0.15) for steps in (a, b)) < _FEWEST_NUMBERED / 2:
        return np.nan
    return float(a @ b / np.sqrt((a @ a) * (b @ b)))


def _fall_too_evenly(counts: Array) -> bool:
    """Tell totals that fall from each feature to the next, beyond sampling error."""
    steps = np.diff(counts, axis=1)
    steps = steps[:, steps.sum(axis=0) != 0]
    steps = steps.sum(axis=0) / np.linalg.norm(steps, axis=0)  # a sign-flip test's z
    expected = ndtr(-np.abs(steps)).sum()  # of steps that chance would turn upwards
    return bool(expected > 7 and np.sum(steps > 0) < expected / 7)


def _batch_notes(model: Model, samples: NewSamples) -> list[Note]:
    batch, n = samples.batch, samples.table.shape[0]
    if not model.batches:
        why = "is for one site" if model.adaptation else "was fitted without batches"
        text = f"The batch was not used, since the model {why}."
        return [] if batch is None else _note("not-used", text)

    places = np.full(n, -1) if batch is None else find_levels(batch, model.batches)
    notes, new = [], places < 0
    if new.any():
        text = "No batch was given, so all samples"
        if batch is not None:
            names = pd.Series(batch[new]).fillna("missing").unique()
            text = f"{new.sum()} samples ({model.batch_name!r} is {examples(names)})"
        text += " are predicted as a new batch, whose bias is unknown."
        if len(model.batches) <= FEW_BATCHES:
            text += (
                f" The model saw only {len(model.batches)}, too few to show how "
                "batches differ, so it is cautious and may still be wrong."
            )
        text += " With several samples of one new site, use adapt."
        notes += _note("new-batch", text)
    if lopsided := _lopsided_batches(model, np.unique(places[~new])):
        notes += _note(
            "batch-of-one-class",
            f"In training, nearly all samples of the batches {examples(lopsided)} were "
            "of one class, and so their new samples are expected to be. If these were "
            "chosen in another way, give no batch, or fit with priors='equal'.",
        )
    return notes


def _lopsided_batches(model: Model, places: Array) -> list[str]:
    """Return the batches at these `places` that all but decide a sample's class."""
    if model.classes is None:
        return []
    sites = model.fit.site_model
    priors = normalise(
        log_prior(model.fit.support, sites.trait_means, sites.trait_variances)
    )
    sure = ((priors > 0.9) & (priors > priors[ANY_SITE] + 0.2)).any(axis=1)
    return [model.batches[k] for k in places if sure[k]]


def _covariate_notes(model: Model, samples: NewSamples) -> list[Note]:
    if samples.covariates is None:
        return []
    if not model.covariates:
        return _note("not-used", "The covariates were not used: the model has none.")
    return unfamiliar_values(samples.covariates, model.covariates)


def trait_notes(model: Model, known: Array, predicted: Array) -> list[Note]:
    """Compare a site's `known` values of a number with training, and with `predicted`.

    Its hosts may really be younger, say, but then they are also predicted to be.
    """
    support, name = model.fit.support, model.trait_name
    low, high = support.values[[0, -1]]
    beyond = np.sum((known < low) | (known > high))
    found = (
        f"The site's known values of {name!r} run from {known.min():.4g} to "
        f"{known.max():.4g}, and the training values from {low:.4g} to {high:.4g}."
    )
    advice = "Check that the units are the same: if not, the adapted model is wrong."
    if beyond > len(known) / 4:
        return _note(
            "trait-units",
            f"{found} {beyond} of {len(known)} are outside the training range, beyond "
            f"which the model cannot predict. {advice}",
        )

    # Another unit scales the values' size and their spread alike.
    spread = np.sqrt(np.cov(support.values, aweights=support.counts, ddof=0))
    size = np.sqrt(np.mean(predicted**2 + spread**2 / 4))
    ratios = np.array([np.sqrt(np.mean(known**2)) / size, known.std() / spread])
    scaled = ratios.max() < 1 / _OTHER_UNIT or ratios.min() > _OTHER_UNIT
    if len(np.unique(known)) < 5 or not scaled:
        return []
    return _note(
        "trait-units",
        f"{found} They average {known.mean():.4g}, where the model predicts "
        f"{predicted.mean():.4g}. {advice}",
    )
