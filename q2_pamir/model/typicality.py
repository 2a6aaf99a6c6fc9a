"""What a model remembers of its samples, from tables; see `predictor.typicality`."""

from dataclasses import replace

import numpy as np
import scipy.sparse

from ..errors import PAMIRError
from ..numerics.arrays import Array
from ..numerics.workers import blocks, start_workers
from ..predictor import typicality as core
from ..predictor.records import Typicality
from ..predictor.training_set import TrainingSet, narrow
from ..study.tables.counts import CountTable
from ..study.tables.features import FeatureMap, pool
from .record import Model

_BLOCK_CELLS = 2**20


def learn_typicality(
    table: CountTable, rows: Array, features: FeatureMap, training: TrainingSet
) -> Typicality:
    """Learn from `training`, whose samples are these `rows` of `table`."""
    groups, places = training.blocking.design.groups, np.flatnonzero(features.modelled)
    some = slice(None, None, -(-len(rows) // core.MOST_SAMPLES))
    columns = core.leading_columns(training.counts[some], len(places))
    known = narrow(training.counts[some], columns)
    private = _private_reads(table, rows, features, groups, places[columns])[some]
    known[:, -1] = np.maximum(known[:, -1] - private, 0)
    population = core.learn_typicality(
        np.column_stack([known, private]),
        places[columns],
        training.blocking.folds[some],
        training.settings.seed,
    )
    fingerprints = core.fingerprints(training.counts[:, columns])
    return replace(population, fingerprints=fingerprints)


def learn_site(model: Model, table: CountTable, taught: Array) -> Typicality | None:
    """Learn a site's population, and remember the samples that `taught` the model."""
    trained, seed = model.fit.typicality, model.fit.seed
    if trained is None:
        return None
    profiles = profiles_of(trained, model.features, table)
    some = profiles[core.by_content(profiles, seed)[: core.MOST_SAMPLES]]
    steps = len(trained.depths) - 1  # one length serves both in a stored model
    population = core.learn_site_typicality(some, trained.features, seed, steps)
    return replace(population, fingerprints=core.fingerprints(profiles[taught, :-2]))


def typicality(model: Model, table: CountTable) -> Array:
    """Return the share of held-out training samples at least as strange as each."""
    population = model.fit.typicality
    if population is None:
        raise PAMIRError(
            "This model was fitted by a release that did not record what its training "
            "samples look like. Fit it again to get typicality.",
            code="old-model",
        )
    with start_workers(1):
        profiles = profiles_of(population, model.features, table)
        return core.typicality(population, profiles, model.fit.seed)


def site_typicality(model: Model, table: CountTable, is_new_site: bool) -> Array | None:
    """Return the typicality of samples at their own site, if that is not training's.

    A new site is known only by the table's own samples.
    """
    population, seed = model.fit.site_typicality, model.fit.seed
    if model.fit.typicality is None or (population is None and not is_new_site):
        return None
    with start_workers(1):
        profiles = profiles_of(model.fit.typicality, model.features, table)
        if population is None or is_new_site:
            return core.typicality_within(profiles, model.fit.typicality.features, seed)
        return core.typicality(population, profiles, seed)


def profiles_of(
    population: Typicality, features: FeatureMap, table: CountTable
) -> Array:
    """Sum `table` into the leading features, the other known ones, and the unknown."""
    width, matching = len(population.features) + 2, features.match(table)
    columns = np.full(len(features.modelled), width - 2)
    columns[population.features.astype(int)] = np.arange(width - 2)
    columns = np.where(features.known(matching), columns[matching.places], width - 1)
    entries = np.ones(len(columns)), (np.arange(len(columns)), columns)
    pooling = scipy.sparse.csr_matrix(entries, (len(columns), width))
    profiles = np.empty((table.shape[0], width), np.float32)
    for rows in blocks(*table.shape, _BLOCK_CELLS):
        profiles[rows] = pool(table.matrix[rows], pooling)
    return profiles


def _private_reads(
    table: CountTable, rows: Array, features: FeatureMap, groups: Array, leading: Array
) -> Array:
    """Return each sample's reads in features that no other group has.

    Those would be unknown to a model that was fitted without its group.
    """
    carriers = np.rint(features.prevalence * len(rows))
    few = (carriers > 0) & (carriers <= np.bincount(groups).max())
    few[leading] = False
    cells = scipy.sparse.vstack(
        [
            scipy.sparse.csr_matrix(table.matrix[rows[block]][:, few], dtype=float)
            for block in blocks(len(rows), table.shape[1], _BLOCK_CELLS)
        ]
    )
    members = scipy.sparse.csr_matrix((np.ones(len(rows)), (groups, range(len(rows)))))
    owners = np.asarray((members @ cells > 0).sum(axis=0)).ravel()
    return cells @ (owners == 1).astype(float)
