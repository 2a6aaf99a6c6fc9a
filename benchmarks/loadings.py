"""How often the loadings' 95% intervals hold the simulated truth."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from common import show
from scipy.special import softmax

from q2_pamir import PAMIRRegressor
from q2_pamir.core.arithmetic.arrays import Array
from q2_pamir.core.simulation import Simulation, paper_study, sparse_study

SAMPLES = 120


def well_counted(seed: int, repeats: int = 1) -> Simulation:
    """Draw 20 common features, with `repeats` samples of each subject."""
    generator, subject = np.random.default_rng(seed), np.arange(SAMPLES) // repeats
    y = generator.normal(size=SAMPLES)[subject]
    effects = np.r_[0.5, -0.5, 0.25, -0.25, np.zeros(16)]
    own, shared = generator.normal(0, 0.7, (2, SAMPLES, 20))
    latent = np.outer(y, effects) + own + shared[subject]
    return Simulation(generator.multinomial(5000, softmax(latent, axis=1)), y, effects)


def paper(seed: int) -> Simulation:
    study = paper_study(SAMPLES, 10, 1000, seed)
    return replace(study, effects=10 * study.effects)  # per unit of y, not of v


def coverage(
    draw: Callable[[int], Simulation], groups: Array | None = None, **options: Any
) -> dict[str, float]:
    """The truth is put on the fitted axis's scale, which is a convention."""
    hits, moved = [], []
    for seed in range(50):
        study = draw(seed)
        model = PAMIRRegressor(min_prevalence=0, dimensions=1, **options)
        model.fit(study.counts, study.y, groups)
        effects = study.effects[study.counts.any(axis=0)]
        truth = (effects - effects.mean()) * study.y.std() / model.beta_[0, 0]
        margins = model._model.fit.loading_margins[:, 0]
        hits += list(np.abs(model.loadings_[:, 0] - truth) < margins)
        moved += list(effects != 0)
    shares = pd.Series(hits).groupby(moved).mean()
    return {"no effect": shares[False], "some effect": shares[True]}


def main() -> None:
    results = {
        "well counted": coverage(well_counted),
        "well counted, 4 samples a subject": coverage(
            partial(well_counted, repeats=4), np.arange(SAMPLES) // 4
        ),
        "sparse study": coverage(partial(sparse_study, SAMPLES, 200, 10_000)),
        "paper's design, 1,000 reads": coverage(paper),
        "the same, full covariance": coverage(paper, covariance="full"),
    }
    show("Coverage", pd.DataFrame(results).T, 2)


if __name__ == "__main__":
    main()
