"""Simulated trials. Each is a table, and how many of its first samples train."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import softmax
from tables import Table

from q2_pamir.numerics.arrays import Array
from q2_pamir.paper.simulation import Simulation, paper_study, sparse_study


def _split(train: Simulation, test: Simulation, **columns: Array) -> tuple[Table, int]:
    y = np.r_[train.y, test.y]
    metadata = pd.DataFrame(columns).reindex(range(len(y)))
    return Table("", np.r_[train.counts, test.counts], y, metadata), len(train.y)


def _papers_design(seed: int) -> Iterator[tuple[Table, int]]:
    for n, p, bend in itertools.product((50, 100), (5, 20), (0, 1)):
        yield _split(*(paper_study(n, p, 10_000, seed + k, bend=bend) for k in (0, 99)))


def _random_classes(seed: int) -> Iterator[tuple[Table, int]]:
    for classes in (15, 50):
        y = np.arange(100) % classes
        yield _split(
            *(replace(sparse_study(100, 100, 3000, seed + k), y=y) for k in (0, 99))
        )


def _few_cages(seed: int) -> Iterator[tuple[Table, int]]:
    """The cages differ in every feature, and the trait has nothing to do with that."""
    for cages in (4, 6, 8):
        train, test = (
            sparse_study(60, 60, 3000, seed + k, batches=cages) for k in (0, 99)
        )
        parts = (replace(part, y=part.batch % 2) for part in (train, test))
        yield _split(*parts, subject=train.batch)


def _new_batches(seed: int) -> Iterator[tuple[Table, int]]:
    for batches, classes in itertools.product((2, 5), (0, 2)):
        train = sparse_study(120, 100, 5000, seed, classes, batches)
        test = sparse_study(200, 100, 5000, 99 + seed, classes, 20)
        yield _split(train, test, cohort=train.batch)


def _unshared_effects(seed: int) -> Iterator[tuple[Table, int]]:
    """In each batch the trait moves other features, so nothing carries over."""

    def unshared(study: Simulation, seed: int) -> Simulation:
        rng, counts = np.random.default_rng(seed), study.counts.astype(float)
        scores = (study.y - study.y.mean()) / study.y.std()
        effects = rng.normal(0, 0.5, (study.batch.max() + 1, counts.shape[1]))
        counts *= np.exp(effects[study.batch] * scores[:, None])
        return replace(study, counts=rng.poisson(counts))

    for classes in (0, 2):
        train, test = (
            unshared(replace(study, y=study.y[::-1]), seed + k)
            for k, batches in ((0, 4), (99, 20))
            for study in [sparse_study(200, 100, 5000, seed + k, classes, batches)]
        )
        yield _split(train, test, cohort=train.batch)


def _shifted_batches(seed: int) -> Iterator[tuple[Table, int]]:
    """A strong signal, in batches whose traits differ. Each is predicted in turn."""
    rng, batch = np.random.default_rng(seed), np.arange(120) // 30
    y = 2.0 * batch + rng.normal(size=120)
    latent = rng.normal(size=(4, 20))[batch] + rng.normal(size=(120, 20))
    latent[:, :3] += 4 * ((y - y.mean()) / y.std())[:, None]
    counts = rng.multinomial(2000, softmax(latent, axis=1))
    for new in range(4):
        rows = np.argsort(batch == new, kind="stable")
        yield (
            Table("", counts[rows], y[rows], pd.DataFrame({"cohort": batch[rows]})),
            90,
        )


def _many_classes(seed: int) -> Iterator[tuple[Table, int]]:
    """Each class has three training samples, and a profile of its own."""
    for classes in (10, 30):
        rng, y = np.random.default_rng(seed), np.arange(8 * classes) % classes
        biases = rng.lognormal(0, 1, (classes, 100))[y]
        counts = rng.poisson(sparse_study(len(y), 100, 3000, seed).counts * biases)
        yield Table("", counts, y, pd.DataFrame(index=range(len(y)))), 3 * classes


def _few_features(seed: int) -> Iterator[tuple[Table, int]]:
    for features, classes in itertools.product((3, 6), (0, 2)):
        yield _split(
            *(
                sparse_study(n, features, 3000, seed + k, classes)
                for n, k in ((60, 0), (200, 99))
            )
        )


def _deeper_run(seed: int) -> Iterator[tuple[Table, int]]:
    for classes in (0, 2):
        train = sparse_study(100, 300, 1000, seed, classes)
        yield _split(train, sparse_study(100, 300, 100_000, 99 + seed, classes))


SIMULATIONS = {
    "paper's design": _papers_design,
    "random classes": _random_classes,
    "few cages": _few_cages,
    "new batches": _new_batches,
    "unshared effects": _unshared_effects,
    "shifted batches": _shifted_batches,
    "many classes": _many_classes,
    "few features": _few_features,
    "deeper run": _deeper_run,
}
