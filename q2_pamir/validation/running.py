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
from ..errors import PAMIRError
from ..model.predicting import prediction_table
from ..model.record import Model
from ..model.training import train
from ..numerics.arrays import Array
from ..numerics.workers import start_workers
from ..schema import PROBABILITY
from ..study.assembly import NewSamples
from ..study.metadata.covariates import learn_codings
from ..study.metadata.labels import choose_positive, named_positive
from ..study.options import Options
from ..study.study import Study
from . import baselines
from .background import fit_background, has_background
from .permutations import permutation_test
from .processes import side_by_side
from .records import PRIOR, Validation
from .splits import Split, is_confounded, permutation_splits, plan_splits, split_notes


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


@dataclass(frozen=True)
class Outcome:
    """What one split gives."""

    rows: pd.DataFrame  # each method's prediction of each test sample
    converged: bool
    panel: list[str]  # the features chosen, if max_features is set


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
        raise PAMIRError(
            f"Partition {partition} is empty. Use cross-validate.", code="bad-option"
        )
    notes = [] if partition else split_notes(study, splits, plan.scheme, plan.cv)
    study = _with_usable_covariates(study)
    share, test = slice(partition, None, plan.num_partitions), None
    run, splits = partial(run_split, study, options, plan.baselines), splits[share]
    with start_workers(1):  # holds BLAS to one thread, so that n_jobs moves no digit
        with tqdm(total=len(splits), desc="Cross-validation", unit=" splits") as bar:
            outcomes = side_by_side(run, splits, n_jobs, bar)
        if numbers := range(1, plan.permutations + 1)[share]:
            test = permutation_test(study, unstratified, options, numbers, n_jobs)
    predictions = pd.concat([outcome.rows for outcome in outcomes], ignore_index=True)

    trait, design = study.trait, study.design
    means = [float(mean) for mean in trait.coded().mean(axis=0)]
    named = options.positive_class, options.reference_class
    positive, reason = choose_positive(trait.classes, means, *named)
    covariates = design.covariate_values
    gaps = {} if covariates is None else covariates.isna().sum().to_dict()
    described = baselines.describe(study, options.priors)
    return Validation(
        predictions,
        trait=trait.name,
        classes=trait.classes,
        groups=design.groups_name,
        scheme=plan.scheme,
        seed=options.random_state,
        left_out=study.left_out,
        notes=notes,
        unconverged=sum(not outcome.converged for outcome in outcomes),
        positive_class=named_positive(trait.classes, *named),
        options=asdict(options),
        software={"q2-pamir": __version__, "scikit-learn": sklearn.__version__},
        baselines={m: described[m] for m in predictions["method"].unique()[1:]},
        samples=len(study),
        features=study.table.shape[1],
        means=means,
        batch=design.batch_name,
        covariates=list(gaps),
        chosen=_tally(outcome.panel for outcome in outcomes),
        permutations=test,
        gaps={name: int(count) for name, count in gaps.items()},
        positive=positive,
        positive_reason=reason,
        fell_back=[[s.repeat, s.fold] for s in splits if is_confounded(study, s)],
        profile=study.table.is_profile,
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
        fell_back=sorted(split for part in parts for split in part.fell_back),
    )


def _with_usable_covariates(study: Study) -> Study:
    """Leave out the columns that a fit would drop, such as a constant one."""
    if (covariates := study.design.covariate_values) is None:
        return study
    usable = {coding.name for coding in learn_codings(covariates)[0]}
    names = [name for name in covariates if name in usable]
    return study.with_design(covariate_values=covariates[names] if names else None)


def _tally(panels: Iterable[list[str] | dict[str, int]]) -> dict[str, int]:
    counts = Counter[str]()
    for panel in panels:
        counts.update(panel)
    return dict(sorted(counts.items(), key=lambda item: (-item[1], item[0])))


def run_split(
    study: Study, options: Options, with_baselines: bool, split: Split, threads: int
) -> Outcome:
    """Fit PAMIR and the baselines to one split, and predict its test samples."""
    training, test = split.parts(study)
    try:
        model = train(training, options, threads, effects=False)
        samples = NewSamples.of(test)
        results = {"pamir": prediction_table(model, samples, threads)}
        if is_confounded(study.with_design(batch_labels=None), split):
            results["pamir"].update(_priors(model, samples))
    except PAMIRError as error:
        raise PAMIRError(
            f"In fold {split.fold} of repeat {split.repeat}, which trains on "
            f"{len(training)} of the {len(study)} samples: {error.message}",
            code=error.code,
        ) from None
    results |= _baselines(training, test, options, with_baselines, threads)
    frames = {name: _rows(test, split, name, found) for name, found in results.items()}
    if study.trait.classes and _is_new_batch(training, test):
        for name, shares in _new_batch_shares(model, training).items():
            if name in frames:
                frames[name][[PRIOR + label for label in study.trait.classes]] = shares
    rows = pd.concat(frames.values())
    chosen = np.array(model.features.labels(), object)[model.features.modelled]
    panel = list(chosen) if options.max_features else []
    return Outcome(rows, bool(model.fit.trace.converged), panel)


def _priors(model: Model, samples: NewSamples) -> pd.DataFrame:
    """Predict without the counts, for a model that may have learnt only its groups."""
    table = samples.table
    empty = replace(table, matrix=0 * table.matrix, reads=0 * table.reads)
    found = prediction_table(model, replace(samples, table=empty))
    return found.drop(columns=["reads", "known-fraction"])


def _is_new_batch(training: Study, test: Study) -> bool:
    known = set(training.design.batch_names)
    return bool(known) and known.isdisjoint(test.design.batch_names)


def _new_batch_shares(model: Model, training: Study) -> dict[str, Array]:
    """Return the class shares that methods assume of a new batch: a typical one's."""
    own = _priors(
        model, NewSamples(training.table, None, training.design.covariate_values)
    )
    columns = [PROBABILITY + label for label in training.trait.classes or []]
    typical = fit_background(
        training, training.with_design(batch_labels=None)
    ).predictions[1]
    return dict.fromkeys(["background", "ridge"], typical.mean(axis=0)) | {
        "pamir": own.reindex(columns=columns, fill_value=0.0).mean().to_numpy()
    }


def _baselines(
    training: Study, test: Study, options: Options, others: bool, threads: int
) -> dict[str, pd.DataFrame]:
    results, given, seed = {}, None, options.random_state
    if has_background(training):  # even alone, since PAMIR's score means little without
        # Under equal priors PAMIR does not use a batch's class shares either.
        known = (
            test.with_design(batch_labels=None) if options.priors == "equal" else test
        )
        given = fit_background(training, known)
        results["background"] = given.predictions[1]
    if others:
        results |= {
            "forest": baselines.forest(
                training, test.table, seed, threads, quick=True, given=given
            ),
            "ridge": baselines.ridge(training, test.table, seed, given),
            "guess": baselines.guess(training, test.table),
        }
    return {
        name: _as_frame(values, test.trait.classes) for name, values in results.items()
    }


def _as_frame(values: Array, classes: list[str] | None) -> pd.DataFrame:
    if classes is None:
        return pd.DataFrame({"prediction": values})
    frame = pd.DataFrame(values, columns=[PROBABILITY + label for label in classes])
    return frame.assign(prediction=np.array(classes, object)[values.argmax(axis=1)])


def _rows(test: Study, split: Split, method: str, result: pd.DataFrame) -> pd.DataFrame:
    classes, result = test.trait.classes, result.reset_index(drop=True)
    groups, batch = test.design.group_labels, test.design.batch_labels
    keys = pd.DataFrame(
        {
            "sample-id": test.table.sample_ids,
            "group": "" if groups is None else groups.to_numpy(),
            "repeat": split.repeat,
            "fold": split.fold,
            "method": method,
            "observed": test.trait.labels(),
            "prediction": result["prediction"],
        }
    )
    if classes:
        columns = [PROBABILITY + label for label in classes]
        spread = result.reindex(columns=columns, fill_value=0.0)
    else:
        spread = result.reindex(columns=["sd", "lower", "upper"])
    depth = result.reindex(columns=["reads", "known-fraction"])
    rows = pd.concat([keys, spread, depth], axis=1)
    return rows if batch is None else rows.assign(batch=batch)
