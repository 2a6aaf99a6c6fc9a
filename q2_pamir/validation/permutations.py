"""A permutation test of whether the microbiome tells anything more of the trait.

The statistic is a held-out correlation: between how far the counts move each
prediction from its prior, and how far the truth lies from that prior, both net of
batch and covariates. The folds and the latent means never see the trait, so they
serve every shuffle, and the true trait is simply shuffle 0.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from tqdm import tqdm

from ..errors import PAMIRError
from ..model.predicting import summarise_quietly
from ..model.training import lay_out, learn
from ..numerics.arrays import Array
from ..numerics.workers import Workers
from ..predictor.prediction import Posterior
from ..study.assembly import NewSamples
from ..study.options import Options
from ..study.study import Study
from .background import fit_background
from .processes import side_by_side
from .splits import Split


def permutation_test(
    study: Study,
    splits: list[Split],
    options: Options,
    numbers: Sequence[int],
    n_jobs: int,
) -> dict[str, Any]:
    """Return the statistic of the true trait, and of the shuffles with `numbers`."""
    shuffles = Shuffles(study, options.random_state)
    traits = [shuffles.trait(number) for number in (0, *numbers)]
    design = np.c_[np.ones(len(study)), fit_background(study, study).columns[0]]
    span, lengths, _ = np.linalg.svd(design, full_matrices=False)
    total, sums = len(splits) * len(traits), np.zeros(())
    with tqdm(total=total, desc="Permutations", unit=" fits") as bar:
        for split in splits:
            fold = _Fold(study, split, options, span[split.test][:, lengths > 1e-6])
            # The first fit finds the latent means, which the workers then inherit.
            first = side_by_side(fold.sums, traits[:1], 1, bar)
            sums = sums + (first + side_by_side(fold.sums, traits[1:], n_jobs, bar))

    observed, *shuffled = map(_correlation, sums)
    return {
        "observed": observed,
        "shuffled": sorted(shuffled),
        "folds": len(splits),
        "movable": shuffles.movable,
    }


def p_value(test: dict[str, Any]) -> float:
    as_good = sum(value >= test["observed"] - 1e-9 for value in test["shuffled"])
    return (1 + as_good) / (1 + len(test["shuffled"]))


class _Fold:
    """One split, prepared once without its trait.

    `span` has the test samples' rows of an orthonormal basis of batch and covariates.
    """

    def __init__(
        self, study: Study, split: Split, options: Options, span: Array
    ) -> None:
        self.study, self.split, self.options, self.span = study, split, options, span
        training, test = split.parts(study)
        alternating = replace(training.trait, y=np.arange(len(training)) % 2)
        self.training = replace(training, trait=alternating)
        self.layout = lay_out(self.training, options, Workers(), by_trait=False)
        self.samples = NewSamples.of(test)
        self.unit = 1.0 if study.trait.categorical else study.trait.y.std()

    def sums(self, trait: Array, threads: int) -> Array:
        """Return the two moves' inner products, and then their parts in `span`."""
        moves = self._moves(trait)
        flat = moves.reshape(2, -1)
        return np.c_[flat @ flat.T, (self.span.T @ moves).reshape(2, -1)]

    def _moves(self, trait: Array) -> Array:
        """Return the test samples' predictions, and their truth, less their prior."""
        whole, y = self.study.trait, trait[self.split.train]
        truth, present = whole.coded(trait[self.split.test]), np.unique(y)
        if len(present) < 2:
            return np.zeros((2, *truth.shape))
        study = replace(self.training, trait=replace(whole, y=y).observed())
        try:
            model = learn(
                study, self.layout, self.options, effects=False, thinning=False
            )
        except PAMIRError:  # too few classes or values here for the dimensions asked
            return np.zeros((2, *truth.shape))
        points = whole.coded(present if whole.categorical else model.fit.support.values)

        def summary(posterior: Posterior) -> Array:
            both = [posterior.probabilities, posterior.without_counts()]
            return np.stack(both, axis=1) @ points

        found, prior = summarise_quietly(model, self.samples, summary)[0].swapaxes(0, 1)
        return np.array([found - prior, truth - prior]) / self.unit


def _correlation(sums: Array) -> float:
    net = sums[:, :2] - sums[:, 2:] @ sums[:, 2:].T
    scale = np.sqrt(max(net[0, 0] * net[1, 1], 0))
    return round(float(net[0, 1] / (scale + 1e-12)), 9)


# Shuffles of the trait that keep its ties to groups, batches and covariates.
#
# A group with one value swaps it, whole, with groups of the same batches. Where the
# trait varies in a group, it is shuffled within that group and batch. With covariates
# each swap is weighed by how well it suits them, as in the conditional permutation
# test of Berrett, Wang, Barber and Samworth (2020).


_SWEEPS = 50


def exchangeable(
    y: Array, groups: Array | None, batch: Array | None
) -> tuple[Array, Array]:
    """Return each sample's unit, and each unit's block.

    A unit is what carries one value of the trait. Units swap only within a block.
    """
    n = len(y)
    groups = np.arange(n) if groups is None else pd.factorize(groups)[0]
    batches = np.zeros(n, int) if batch is None else pd.factorize(batch)[0]
    whole = pd.Series(y).groupby(groups).transform("nunique").to_numpy() == 1
    units = pd.factorize(np.where(whole, groups, n + np.arange(n)))[0]
    spans: dict[int, set[int]] = {}
    for group, place in zip(groups, batches, strict=True):
        spans.setdefault(group, set()).add(place)
    keys = [
        frozenset(spans[groups[i]]) if whole[i] else (groups[i], batches[i])
        for i in np.unique(units, return_index=True)[1]
    ]
    return units, pd.factorize(pd.Series(keys))[0]


class Shuffles:
    """Numbered shuffles of a study's trait, each the same wherever it is drawn."""

    def __init__(self, study: Study, seed: int) -> None:
        self.seed = seed
        self.units, self.blocks = exchangeable(
            study.trait.y, study.design.groups, study.design.batches
        )
        first = np.unique(self.units, return_index=True)[1]
        self.values = study.trait.y[first]
        self.coded = study.trait.coded(self.values)
        self.leanings = pd.DataFrame(_leanings(study)).groupby(self.units).mean().values
        # Shuffles that all start one step from the truth are exchangeable with it.
        self._hub = self._walk(np.arange(len(first)), 0)

    @property
    def movable(self) -> int:
        """Count the samples whose value a shuffle can change."""
        values = pd.Series(self.values).groupby(self.blocks).transform("nunique")
        return int((values.to_numpy() > 1)[self.units].sum())

    def trait(self, number: int) -> Array:
        """Return the trait under shuffle `number`; 0 leaves it as it is."""
        values = self.values[self._walk(self._hub, number)] if number else self.values
        return values[self.units]

    def _walk(self, start: Array, number: int) -> Array:
        generator = np.random.default_rng([self.seed, number])
        held, blocks = start.copy(), np.sort(self.blocks)
        places = np.arange(len(blocks)) - np.searchsorted(blocks, blocks)
        pairs = np.flatnonzero(places % 2)
        for _ in range(_SWEEPS):
            order = np.argsort(self.blocks + generator.random(len(blocks)))
            a, b = order[pairs - 1], order[pairs]
            change = self.coded[held[b]] - self.coded[held[a]]
            gain = ((self.leanings[a] - self.leanings[b]) * change).sum(axis=1)
            swap = generator.random(len(pairs)) < expit(gain)
            held[a[swap]], held[b[swap]] = held[b[swap]], held[a[swap]]
        return held


def _leanings(study: Study) -> Array:
    """Return the coded trait's multiplier in its log density given the covariates."""
    if study.design.covariate_values is None:
        return np.zeros((len(study), 1))
    expected = fit_background(study, study).predictions[0]
    if study.trait.classes:
        return np.log(expected + 1e-12)
    return expected[:, None] / np.mean((study.trait.y - expected) ** 2)
