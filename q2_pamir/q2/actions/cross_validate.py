"""cross-validate, and the two steps that it shares out through the framework."""

from dataclasses import replace
from operator import itemgetter
from typing import Any

import pandas as pd
import qiime2
from q2_types.feature_table import BIOMV210Format

from ...errors import PAMIRError
from ...inputs.options import Options
from ...storage.validation import Validation
from ..compat import pipeline
from ..parameters import FITTING, VALIDATING
from ..reading import read_study
from ..signatures import taking

_DESIGN = itemgetter("scheme", "cv", "repeats", "random_state")


@pipeline
@taking(FITTING | VALIDATING)
def cross_validate(ctx: Any, table: qiime2.Artifact, **given: Any) -> qiime2.Artifact:
    count = min(given["num_partitions"], count_splits(table, given))
    given["num_partitions"] = count

    validate = ctx.get_action("pamir", "_validate_partition")
    queued = [validate(table, **given, partition=k)[0] for k in range(count)]
    # In a parallel run these are proxies. Given a list of them, 2024.10 waits for
    # each while it holds the cache's lock, which they need in order to finish.
    parts = [part.result() if hasattr(part, "result") else part for part in queued]
    (results,) = ctx.get_action("pamir", "_collate_partitions")(parts)
    return results


def count_splits(table: qiime2.Artifact, given: dict[str, Any]) -> int:
    """Plan the splits, so that bad input fails before any job is queued."""
    from ...validation.splits import plan_splits

    Options.among(given)
    study = read_study(table.view(BIOMV210Format), given)
    return len(plan_splits(study, *_DESIGN(given))[0])


@taking(FITTING | VALIDATING)
def _validate_partition(
    table: BIOMV210Format, partition: int = 0, **given: Any
) -> Validation:
    from ...validation.running import cross_validation
    from ...validation.splits import plan_splits

    study = read_study(table, given)
    splits, notes = plan_splits(study, *_DESIGN(given))
    if partition >= min(given["num_partitions"], len(splits)):
        raise PAMIRError(f"Partition {partition} is empty. Use cross-validate.")
    share = splits[partition :: given["num_partitions"]]
    scheme, baselines, n_jobs = given["scheme"], given["baselines"], given["n_jobs"]
    options = Options.among(given)
    return cross_validation(study, share, scheme, notes, options, baselines, n_jobs)


def _collate_partitions(partitions: Validation) -> Validation:
    parts: Any = partitions  # the framework passes a list of the annotated view
    predictions = pd.concat([part.predictions for part in parts])
    return replace(
        parts[0],
        predictions=predictions.sort_values(["repeat", "fold"], kind="stable"),
        unconverged=sum(part.unconverged for part in parts),
    )
