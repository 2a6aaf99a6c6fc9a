"""How near the effects come to a simulated truth, and how often intervals hold it."""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from common import show
from scipy.special import softmax

from q2_pamir import PAMIRClassifier, PAMIRRegressor, PAMIRWarning
from q2_pamir.numerics.arrays import Array
from q2_pamir.paper.simulation import Simulation, paper_study, sparse_study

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


def score(
    draw: Callable[[int], Simulation],
    count: int,
    groups: Array | None = None,
    **options: Any,
) -> dict[str, float]:
    """Return the coverage, and the slopes of effects and of Γβ on the truth."""
    frames = []
    for seed in range(count):
        study = draw(seed)
        classes = study.y.dtype.kind == "i"
        kind = PAMIRClassifier if classes else PAMIRRegressor
        model = kind(min_prevalence=0, dimensions=1, **options)
        effects = model.fit(study.counts, study.y, groups).effects_
        true = study.effects[study.counts.any(axis=0)]
        # The two classes stand at -1 and 1; most features have no effect.
        change = true * (2 if classes else study.y.std()) / np.log(2)
        # The first function of every basis used here is the standardised trait.
        fitted = model.loadings_[:, 0] * model.beta_[0, 0]
        # The truth is put on the fitted axis's scale, which is a convention.
        loadings = (true - true.mean()) * (1 if classes else study.y.std())
        loadings /= model.beta_[0, 0]
        margins = model._model.fit.loading_margins[:, 0]
        frames.append(
            effects.assign(
                loading_held=np.abs(model.loadings_[:, 0] - loadings) < margins,
                true=change,
                held=(effects["lower"] <= change) & (change <= effects["upper"]),
                fitted=(fitted - np.median(fitted)) * (2 if classes else 1) / np.log(2),
            )
        )
    rows = pd.concat(frames)
    shares = rows[["held", "loading_held"]].groupby(rows["true"] != 0).mean()
    slopes = rows["true"] @ rows[["log2-fold-change", "fitted"]]
    slopes /= rows["true"] @ rows["true"]
    return {
        "covered, no effect": shares["held"][False],
        "covered, some effect": shares["held"][True],
        "Γ covered, no effect": shares["loading_held"][False],
        "Γ covered, some effect": shares["loading_held"][True],
        "slope of effects": slopes["log2-fold-change"],
        "slope of Γβ": slopes["fitted"],
    }


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--replications", type=int, default=100)
    run = partial(score, count=arguments.parse_args().replications)
    warnings.simplefilter("ignore", PAMIRWarning)
    results = {
        "well counted": run(well_counted),
        "well counted, 4 samples a subject": run(
            partial(well_counted, repeats=4), groups=np.arange(SAMPLES) // 4
        ),
        "sparse study": run(partial(sparse_study, SAMPLES, 200, 10_000)),
        "sparse study, two classes": run(
            partial(sparse_study, SAMPLES, 60, 10_000, classes=2)
        ),
        "paper's design, 1,000 reads": run(paper),
        "the same, full covariance": run(paper, covariance="full"),
    }
    show("Intervals and sizes", pd.DataFrame(results).T)


if __name__ == "__main__":
    main()
