"""cross-validate, and the two steps that it shares out through the framework."""

from typing import TYPE_CHECKING, Any

import qiime2
from q2_types.feature_table import BIOMV210Format

from ...storage.validation import Validation
from ...study.options import Options
from ..compat import pipeline
from ..parameters import FITTING, VALIDATING
from ..reading import read_study
from ..signatures import taking

if TYPE_CHECKING:
    from ...validation.running import ValidationPlan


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
    seed = Options.among(given).random_state
    study = read_study(table.view(BIOMV210Format), given)
    return len(_plan(given).splits(study, seed)[0])


def _plan(given: dict[str, Any]) -> "ValidationPlan":
    from ...validation.running import ValidationPlan

    return ValidationPlan(**{name: given[name] for name in VALIDATING})


@taking(FITTING | VALIDATING)
def _validate_partition(
    table: BIOMV210Format, partition: int = 0, **given: Any
) -> Validation:
    from ...validation.running import cross_validation

    study, options = read_study(table, given), Options.among(given)
    return cross_validation(study, _plan(given), options, given["n_jobs"], partition)


def _collate_partitions(partitions: Validation) -> Validation:
    from ...validation.running import collate

    parts: Any = partitions  # the framework passes a list of the annotated view
    return collate(parts)
