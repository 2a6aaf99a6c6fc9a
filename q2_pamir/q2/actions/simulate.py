"""simulate: a study with known truth."""

import biom
import pandas as pd

from ...errors import PAMIRError
from ...paper.simulation import paper_study, sparse_study

_MOST_CELLS = 100_000_000


def simulate(
    design: str = "sparse",
    n_samples: int = 200,
    n_features: int = 200,
    depth: int = 10_000,
    n_classes: int | None = None,
    random_state: int = 0,
    n_batches: int | None = None,
    covariate: bool = False,
) -> (biom.Table, pd.DataFrame):  # type: ignore[syntax]
    if n_samples * n_features > _MOST_CELLS:
        raise PAMIRError(
            f"n_samples × n_features is over the limit of {_MOST_CELLS:,}. Lower one."
        )
    if design == "paper" and (n_batches or covariate):
        raise PAMIRError(
            "The paper's design has no batches or covariate. Use design='sparse'."
        )
    if (n_batches or 0) > n_samples:
        raise PAMIRError("n_batches is more than n_samples. Lower it.")
    common = n_samples, n_features, depth, random_state, n_classes or 0
    if design == "paper":
        study = paper_study(*common)
    else:
        study = sparse_study(*common, n_batches or 0, covariate)
    samples = [f"sample-{random_state}-{i + 1}" for i in range(n_samples)]
    features = [f"taxon-{j + 1}" for j in range(n_features)]
    trait = [f"class-{k + 1}" for k in study.y] if n_classes else study.y
    columns = pd.DataFrame({"trait": trait}, samples)
    if study.batch is not None:
        columns["batch"] = [f"batch-{random_state}-{k + 1}" for k in study.batch]
    if study.covariate is not None:
        columns["covariate"] = study.covariate
    return biom.Table(study.counts.T, features, samples), columns
