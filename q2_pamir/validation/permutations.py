"""A permutation test of whether the microbiome tells anything more of the trait.

The statistic is a held-out correlation: between how far the counts move each
prediction from its prior, and how far the truth lies from that prior, both net of
batch and covariates. The folds and the latent means never see the trait, so they
serve every shuffle, and the true trait is simply shuffle 0.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit
from tqdm import tqdm

from ..errors import PAMIRError
from ..model.predicting import summarise_quietly
from ..model.training import lay_out, learn
from ..numerics.algebra import span
from ..numerics.arrays import Array
from ..numerics.workers import Workers
from ..predictor.prediction import Posterior
from ..predictor.training_set import TermSource
from ..study.assembly import NewSamples
from ..study.folds import exchangeable
from ..study.options import Options
from ..study.study import Study
from .background import fit_background
from .processes import side_by_side
from .records import PermutationTest
from .splits import Split

_SWEEPS = 50  # of swaps, in one shuffle


def permutation_test(
    study: Study,
    splits: list[Split],
    options: Options,
    numbers: Sequence[int],
    n_jobs: int,
) -> PermutationTest:
    """Return the statistic of the true trait, and of the shuffles with `numbers`."""
    shuffles = Shuffles(study, options.random_state)
    traits = [shuffles.trait(number) for number in (0, *numbers)]
    design = np.c_[np.ones(len(study)), fit_background(study, study).columns[0]]
    nuisance = span(design)
    total, sums = len(splits) * len(traits), np.zeros(())
    with tqdm(total=total, desc="Permutations", unit=" fits") as bar:
        for split in splits:
            fold = _Fold(study, split, options, nuisance[split.test])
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


def p_value(test: PermutationTest) -> float:
    as_good = sum(value >= test["observed"] - 1e-9 for value in test["shuffled"])
    return (1 + as_good) / (1 + len(test["shuffled"]))


class _Fold:
    """One split, prepared once without its trait.

    `nuisance` is the test samples' part of an orthonormal basis of the background.
    """

    def __init__(
        self, study: Study, split: Split, options: Options, nuisance: Array
    ) -> None:
        self.study, self.split, self.options = study, split, options
        self.nuisance = nuisance
        training, test = split.parts(study)
        alternating = replace(training.trait, y=np.arange(len(training)) % 2)
        self.training = replace(training, trait=alternating)
        self.layout = lay_out(self.training, options, Workers(), by_trait=False)
        self.source = TermSource(self.layout.training)
        self.samples = NewSamples.of(test)
        self.unit = 1.0 if study.trait.categorical else study.trait.y.std()

    def sums(self, trait: Array, threads: int) -> Array:
        """Return the two moves' inner products, and then their parts in `nuisance`."""
        moves = self._moves(trait)
        flat = moves.reshape(2, -1)
        return np.c_[flat @ flat.T, (self.nuisance.T @ moves).reshape(2, -1)]

    def _moves(self, trait: Array) -> Array:
        """Return the test samples' predictions, and their truth, less their prior."""
        whole, y = self.study.trait, trait[self.split.train]
        truth, present = whole.coded(trait[self.split.test]), np.unique(y)
        if len(present) < 2:
            return np.zeros((2, *truth.shape))
        study = replace(self.training, trait=replace(whole, y=y).observed())
        try:
            model = learn(
                study,
                self.layout,
                self.options,
                effects=False,
                thinning=False,
                source=self.source,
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


class Shuffles:
    """Numbered shuffles of a study's trait, each the same wherever it is drawn.

    A group with one value swaps it, whole, with groups of the same batches. Where the
    trait varies in a group, it is shuffled within that group and batch. With covariates
    each swap is weighed by how well it suits them, as in the conditional permutation
    test of Berrett, Wang, Barber and Samworth (2020).
    """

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
