"""simulate: a study with known truth."""

import biom
import pandas as pd

from ...core.simulation import paper_study, sparse_study
from ...errors import PAMIRError

_MOST_CELLS = 100_000_000


def simulate(
    design: str = "sparse",
    n_samples: int = 200,
    n_features: int = 200,
    depth: int = 10_000,
    n_classes: int | None = None,
    random_state: int = 0,
) -> (biom.Table, pd.Series):  # type: ignore[syntax]
    if n_samples * n_features > _MOST_CELLS:
        raise PAMIRError(
            f"n_samples × n_features is over the limit of {_MOST_CELLS:,}. Lower one."
        )
    draw = paper_study if design == "paper" else sparse_study
    study = draw(n_samples, n_features, depth, random_state, n_classes or 0)
    samples = [f"sample-{random_state}-{i + 1}" for i in range(n_samples)]
    features = [f"taxon-{j + 1}" for j in range(n_features)]
    trait = [f"class-{k + 1}" for k in study.y] if n_classes else study.y
    table = biom.Table(study.counts.T, features, samples)
    return table, pd.Series(trait, samples, name="trait")
