"""Predictions for a table of any size, block by block."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from numbers import Real

import numpy as np
import pandas as pd

from ..errors import Note, PAMIRError, warn
from ..numerics.arrays import Array
from ..numerics.workers import start_workers
from ..paper.chains import Target
from ..paper.latent import sample_blocks
from ..predictor.prediction import Posterior, contrasts, explain, predict, with_share
from ..schema import INTERVAL_LEVEL, PROBABILITY
from ..study.assembly import NewSamples
from ..study.options import thread_count
from ..study.tables.features import pool
from .effects import positive_class
from .familiarity import (
    absent_feature_notes,
    circumstance_notes,
    circumstances_of,
    overlap_notes,
)
from .record import Model
from .typicality import typicality


@dataclass(frozen=True)
class DecisionRule:
    """How a model's probabilities are weighted, and turned into a class."""

    positive: int | None = None  # of two classes
    case_share: float | None = None
    cutoff: float | None = None

    def applied_to(self, model: Model) -> Model:
        if self.positive is None or self.case_share is None:
            return model
        return replace(model, fit=with_share(model.fit, self.positive, self.case_share))

    def calls(self, probabilities: Array) -> Array:
        """Return the position of each sample's predicted class, (n,)."""
        if self.positive is None or self.cutoff is None:
            return probabilities.argmax(axis=1)
        reached = probabilities[:, self.positive] >= self.cutoff
        return np.where(reached, self.positive, 1 - self.positive)


def decision_rule(
    model: Model, case_share: float | None = None, cutoff: float | None = None
) -> DecisionRule:
    """Check a user's `case_share` and `cutoff` against `model`."""
    classes = model.classes or []
    for name, value in [("case_share", case_share), ("cutoff", cutoff)]:
        if value is None:
            continue
        if len(classes) != 2:
            kind = f"has {len(classes)} classes" if classes else "is a number"
            raise PAMIRError(
                f"{name} is for a trait of two classes, and {model.trait_name!r} "
                f"{kind}. Leave {name} unset.",
                code="not-two-classes",
            )
        if not (isinstance(value, Real) and 0 < value < 1):
            raise PAMIRError(
                f"{name} is {value!r}, but must be a number between 0 and 1, and "
                "neither of those. Write 10% as 0.1.",
                code="bad-option",
            )
    if len(classes) != 2:
        return DecisionRule()
    return DecisionRule(
        classes.index(positive_class(model)[0] or ""),
        None if case_share is None else float(case_share),
        None if cutoff is None else float(cutoff),
    )


def summarise(
    model: Model,
    samples: NewSamples,
    summary: Callable[[Posterior], Array],
    n_jobs: int | None = 1,
    verbose: bool = False,
    anonymous: bool = False,
    rule: DecisionRule | None = None,
    predicting: bool = True,
) -> tuple[Array, Array, list[Note]]:
    """Do as `summarise_quietly`, and warn of and return what a user should know.

    The notes name no sample if they are to be `anonymous`.
    """
    model = model if rule is None else rule.applied_to(model)
    values, known_reads = summarise_quietly(model, samples, summary, n_jobs, verbose)
    notes = []
    if not samples.table.is_part:  # a fold is not the user's to mend
        notes += samples.table.notes
        notes += overlap_notes(model.features, samples.table, anonymous=anonymous)
        notes += absent_feature_notes(model, samples.table)
        notes += circumstance_notes(model, samples)
    warn(*notes)
    return values, known_reads, notes


def summarise_quietly(
    model: Model,
    samples: NewSamples,
    summary: Callable[[Posterior], Array],
    n_jobs: int | None = 1,
    verbose: bool = False,
) -> tuple[Array, Array]:
    """Return `summary` of each sample's posterior, and its known reads."""
    table, circumstances = samples.table, circumstances_of(model, samples)
    pooling = model.features.pooling(table)
    blocks = sample_blocks(table.shape[0], model.fit.prior)
    known = np.asarray(pooling.sum(axis=1)).ravel()
    known_reads = np.concatenate(
        [np.asarray(table.matrix[rows] @ known).ravel() for rows in blocks]
    )
    model.features.check_overlap(table, known_reads)
    # Features new to the model are rare ones, like those in its remainder. The
    # cap stops a contaminant from passing for depth.
    new_reads = np.clip(table.reads - known_reads, 0, known_reads)

    with start_workers(thread_count(n_jobs), verbose) as workers:
        target = Target(model.fit.prior)

        def run(rows: slice) -> Array:
            counts = pool(table.matrix[rows], pooling)
            if model.features.pooled.any():
                counts[:, -1] += new_reads[rows]
            counts = np.ascontiguousarray(counts, np.float32)
            return summary(predict(model.fit, target, counts, circumstances.take(rows)))

        return np.concatenate(list(workers.map(run, blocks, "Predicting"))), known_reads


def prediction_table(
    model: Model,
    samples: NewSamples,
    n_jobs: int | None = 1,
    verbose: bool = False,
    case_share: float | None = None,
    cutoff: float | None = None,
) -> pd.DataFrame:
    """Return the columns of a PAMIRPredictions artifact, one row a sample."""

    def summary(posterior: Posterior) -> Array:
        if model.classes is not None:
            return np.column_stack([posterior.probabilities, posterior.axes])
        interval = posterior.interval(INTERVAL_LEVEL)
        return np.column_stack([*posterior.mean_and_sd(), interval, posterior.axes])

    table, rule = samples.table, decision_rule(model, case_share, cutoff)
    values, known_reads, notes = summarise(
        model, samples, summary, n_jobs, verbose, rule=rule
    )
    columns = ["prediction", "sd", "lower", "upper"]
    if model.classes is not None:
        columns = [PROBABILITY + label for label in model.classes]
    columns += [f"axis-{k + 1}" for k in range(values.shape[1] - len(columns))]
    frame = pd.DataFrame(values, index=table.sample_ids, columns=columns)
    if model.classes is not None:
        best = rule.calls(values[:, : len(model.classes)])
        frame.insert(0, "prediction", np.array(model.classes, object)[best])
    frame["reads"] = table.reads
    frame["known-fraction"] = np.minimum(
        known_reads / np.where(table.reads > 0, table.reads, 1), 1
    )
    if model.fit.typicality is not None:
        frame["typicality"] = typicality(model, table)
    frame = frame.rename_axis("sample-id")
    frame.attrs = {"notes": notes, "rule": None}
    if model.classes and rule.positive is not None:
        frame.attrs["rule"] = asdict(rule) | {"positive": model.classes[rule.positive]}
    return frame


# The leading parts of every sample's prediction, for a table of any size.


_EACH_WAY = 6
_COLUMNS = ["score", "start", "batch", "covariates", "depth", "factor", "features"]


@dataclass(frozen=True)
class Parts:
    """A feature adds its part times `factor` to the score; see `rule.explanation`.

    With one axis the parts are those of the axis. With more, the factor is 1.
    """

    totals: pd.DataFrame  # `_COLUMNS`, of which `features` is the sum of all parts
    pairs: Array | None  # (n, 2) the classes whose log odds the score is
    columns: Array  # (n, m) of the model: those with the highest and lowest parts
    parts: Array  # (n, m)


def leading_parts(model: Model, samples: NewSamples, positive: str | None) -> Parts:
    weights, classes = model.fit.weights, model.classes
    place = classes.index(positive) if classes and positive is not None else None
    ranks = np.arange(len(weights))
    ends = np.union1d(ranks[:_EACH_WAY], ranks[-_EACH_WAY:])

    def summary(posterior: Posterior) -> Array:
        pairs = contrasts(posterior.probabilities, place)
        found = explain(posterior, pairs if classes else None)
        if weights.shape[1] == 1:
            parts, factor = posterior.terms * weights.T, found.slopes[:, 0]
        else:
            parts = posterior.terms * (found.slopes @ weights.T)
            factor = np.ones(len(parts))
        columns = np.argsort(parts, axis=1)[:, ends]
        totals = [found.scores, found.start, found.batch, found.covariates, found.depth]
        leading = np.take_along_axis(parts, columns, axis=1)
        return np.column_stack(
            [*totals, factor, parts.sum(axis=1), pairs, columns, leading]
        )

    totals, pairs, columns, parts = np.split(
        summarise_quietly(model, samples, summary)[0],
        np.cumsum([len(_COLUMNS), 2, len(ends)]),
        axis=1,
    )
    return Parts(
        pd.DataFrame(totals, columns=_COLUMNS),
        pairs.astype(int) if classes else None,
        columns.astype(int),
        parts,
    )
