"""Run a cross-validation, whole or in partitions."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import sklearn
from tqdm import tqdm

from .. import __version__
from ..core.arithmetic.workers import start_workers
from ..errors import PAMIRError
from ..inputs.metadata.covariates import learn_codings
from ..inputs.metadata.positive import named_positive
from ..inputs.options import Options
from ..inputs.studies.study import Study
from ..storage.validation import Validation
from . import baselines
from .one_split import run_split
from .permutations import permutation_test
from .processes import side_by_side
from .splits import Split, permutation_splits, plan_splits, split_notes


@dataclass(frozen=True)
class ValidationPlan:
    """The validation parameters."""

    scheme: str = "k-fold"
    cv: int = 5
    repeats: int = 3
    baselines: bool = True
    permutations: int = 0
    num_partitions: int = 1

    def splits(self, study: Study, seed: int) -> tuple[list[Split], list[Split]]:
        """Return the splits to score, and those of any permutation test."""
        splits = plan_splits(study, self.scheme, self.cv, self.repeats, seed)
        if not self.permutations:
            return splits, []
        return splits, permutation_splits(study, len(splits), seed)


def cross_validation(
    study: Study,
    plan: ValidationPlan,
    options: Options,
    n_jobs: int = 1,
    partition: int = 0,
) -> Validation:
    """Run one partition's share, and record beside its predictions what was run."""
    splits, unstratified = plan.splits(study, options.random_state)
    if partition >= min(plan.num_partitions, len(splits)):
        raise PAMIRError(f"Partition {partition} is empty. Use cross-validate.")
    notes = [] if partition else split_notes(study, splits, plan.scheme, plan.cv)
    study = _with_usable_covariates(study)
    share, test = slice(partition, None, plan.num_partitions), None
    run, splits = partial(run_split, study, options, plan.baselines), splits[share]
    with start_workers(1):  # holds BLAS to one thread, so that n_jobs moves no digit
        with tqdm(total=len(splits), desc="Cross-validation", unit=" splits") as bar:
            outcomes = side_by_side(run, splits, n_jobs, bar)
        if numbers := range(1, plan.permutations + 1)[share]:
            test = permutation_test(study, unstratified, options, numbers, n_jobs)
    frames, converged, panels = zip(*outcomes, strict=True)
    predictions = pd.concat(frames, ignore_index=True)

    means = np.bincount(study.y) / len(study.y) if study.classes else [study.y.mean()]
    gaps = None if study.covariates is None else study.covariates.isna().sum()
    described = baselines.describe(study, options.priors)
    return Validation(
        predictions,
        study.trait_name,
        study.classes,
        study.groups_name,
        plan.scheme,
        options.random_state,
        study.left_out,
        notes,
        converged.count(False),
        positive_class=named_positive(
            study.classes, options.positive_class, options.reference_class
        ),
        options=asdict(options),
        software={"q2-pamir": __version__, "scikit-learn": sklearn.__version__},
        baselines={m: described[m] for m in predictions["method"].unique()[1:]},
        samples=len(study.y),
        features=study.table.shape[1],
        means=[float(mean) for mean in means],
        batch=study.batch_name,
        covariates=[] if study.covariates is None else list(study.covariates),
        chosen=_tally(panels),
        permutations=test,
        positive_by_order=True,
        gaps={} if gaps is None else {k: int(n) for k, n in gaps.items()},
    )


def collate(parts: list[Validation]) -> Validation:
    """Join the partitions of one cross-validation, of which the first comes first."""
    predictions = pd.concat([part.predictions for part in parts])
    tests = [part.permutations for part in parts if part.permutations]
    shuffled = sorted(value for test in tests for value in test["shuffled"])
    return replace(
        parts[0],
        predictions=predictions.sort_values(["repeat", "fold"], kind="stable"),
        notes=[note for part in parts for note in part.notes],
        unconverged=sum(part.unconverged for part in parts),
        chosen=_tally(part.chosen for part in parts),
        permutations=tests[0] | {"shuffled": shuffled} if tests else None,
    )


def _with_usable_covariates(study: Study) -> Study:
    """Leave out the columns that a fit would drop, such as a constant one."""
    if study.covariates is None:
        return study
    usable = {coding.name for coding in learn_codings(study.covariates)[0]}
    names = [name for name in study.covariates if name in usable]
    return replace(study, covariates=study.covariates[names] if names else None)


def _tally(panels: Iterable[dict[str, int]]) -> dict[str, int]:
    counts = sum(map(Counter, panels), Counter[str]())
    return dict(sorted(counts.items(), key=lambda item: (-item[1], item[0])))
