"""cross-validate, and the two steps that it shares out through the framework."""

from dataclasses import replace
from typing import Any

import pandas as pd
import qiime2
from q2_types.feature_table import BIOMV210Format

from ...errors import PAMIRError
from ...inputs.options import Options
from ...storage.validation import Validation
from ..compat import pipeline
from ..reading import read_options, read_study


@pipeline
def cross_validate(
    ctx: Any,
    table: qiime2.Artifact,
    metadata: qiime2.MetadataColumn,
    groups: qiime2.MetadataColumn = None,
    trait_type: str = "auto",
    missing_samples: str = "error",
    missing_values: list[str] | None = None,
    min_prevalence: float = Options.min_prevalence,
    dimensions: int | str = Options.dimensions,
    basis: str = Options.basis,
    degree: int = Options.degree,
    covariance: str = Options.covariance,
    shrinkage: float | str = Options.shrinkage,
    sampler: str = Options.sampler,
    calibrate: bool = Options.calibrate,
    random_state: int = Options.random_state,
    n_jobs: int = 1,
    scheme: str = "k-fold",
    cv: int = 5,
    repeats: int = 3,
    baselines: bool = True,
    num_partitions: int = 1,
) -> qiime2.Artifact:
    given = {name: value for name, value in locals().items() if name != "ctx"}
    given["num_partitions"] = min(num_partitions, count_splits(table, given))

    validate = ctx.get_action("pamir", "_validate_partition")
    parts = [validate(**given, partition=k)[0] for k in range(given["num_partitions"])]
    (results,) = ctx.get_action("pamir", "_collate_partitions")(parts)
    return results


def count_splits(table: qiime2.Artifact, given: dict[str, Any]) -> int:
    """Plan the splits, so that bad input fails before any job is queued."""
    from ...validation.splits import plan_splits

    read_options(given)
    study = read_study(table.view(BIOMV210Format), given)
    design = (given[name] for name in ("scheme", "cv", "repeats", "random_state"))
    return len(plan_splits(study, *design)[0])


def _validate_partition(
    table: BIOMV210Format,
    metadata: qiime2.MetadataColumn,
    groups: qiime2.MetadataColumn = None,
    trait_type: str = "auto",
    missing_samples: str = "error",
    missing_values: list[str] | None = None,
    min_prevalence: float = Options.min_prevalence,
    dimensions: int | str = Options.dimensions,
    basis: str = Options.basis,
    degree: int = Options.degree,
    covariance: str = Options.covariance,
    shrinkage: float | str = Options.shrinkage,
    sampler: str = Options.sampler,
    calibrate: bool = Options.calibrate,
    random_state: int = Options.random_state,
    n_jobs: int = 1,
    scheme: str = "k-fold",
    cv: int = 5,
    repeats: int = 3,
    baselines: bool = True,
    num_partitions: int = 1,
    partition: int = 0,
) -> Validation:
    given = dict(locals())
    from ...validation.running import run_splits
    from ...validation.splits import plan_splits

    study = read_study(table, given)
    splits, notes = plan_splits(study, scheme, cv, repeats, random_state)
    if partition >= min(num_partitions, len(splits)):
        raise PAMIRError(f"Partition {partition} is empty. Use cross-validate.")
    predictions, unconverged = run_splits(
        study, splits[partition::num_partitions], read_options(given), baselines, n_jobs
    )
    return Validation(
        predictions,
        study.trait_name,
        study.classes,
        study.groups_name,
        scheme,
        random_state,
        study.left_out,
        notes,
        unconverged,
    )


def _collate_partitions(partitions: Validation) -> Validation:
    parts: Any = partitions  # the framework passes a list of the annotated view
    predictions = pd.concat([part.predictions for part in parts])
    return replace(
        parts[0],
        predictions=predictions.sort_values(["repeat", "fold"], kind="stable"),
        unconverged=sum(part.unconverged for part in parts),
    )
