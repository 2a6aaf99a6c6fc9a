"""The predictor's heuristics, each with the patch that takes it out.

A patch gives another value to one constant or function of a module. `removals.py`
measures the cost.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

from q2_pamir.numerics import algebra
from q2_pamir.numerics.arrays import Array
from q2_pamir.paper.records import Trace
from q2_pamir.predictor import (
    abundances,
    adaptation,
    calibration,
    held_out,
    regression,
    sites,
    training_set,
    trait_prior,
    weights,
)
from q2_pamir.study import depth
from q2_pamir.study.trait import Classes, Number


class Patch(NamedTuple):
    owner: Any  # a module or a class
    name: str
    value: Any


@contextmanager
def removed(patches: Sequence[Patch]) -> Iterator[None]:
    """Apply `patches` for a while. One whose name no longer exists is an error."""
    with ExitStack() as stack:
        for patch in patches:
            stack.enter_context(mock.patch.object(*patch))
        yield


@dataclass(frozen=True)
class Removal:
    patches: list[Patch]
    conditions: tuple[str, ...]  # of `conditions.py`, in which it could matter
    thinning: bool = False  # whether the calibration at lower depths is needed
    categorical: bool | None = None  # if it bears on only one kind of trait


def _returning(owner: Any, name: str, value: Any) -> Patch:
    return Patch(owner, name, lambda *_: value)


def _without_target(target: str) -> Patch:
    log_prior = weights._log_prior

    def lowered(penalties: Array, features: int) -> Array:
        found = log_prior(penalties, features)
        found[weights.TARGETS.index(target)] = -1e9
        return found

    return Patch(weights, "_log_prior", lowered)


def _flat_prior(penalties: Array, features: int) -> Array:
    return np.zeros((len(weights.TARGETS), len(penalties)))


def _always_balanced(trait: Any, blocking: Any) -> Array:
    return blocking.members * trait.balance()


def _first_basis_only() -> Patch:
    candidates = Number.candidates
    return Patch(Number, "candidates", lambda *given: candidates(*given)[:1])


def _no_penalties(gram: Array, moment: Array) -> Array:
    return np.full(len(gram), 1e-6)


REAL = ("whole", "30 samples")
PAPER = "paper's design"
BATCHES = ("new cohort", "new batches", "unshared effects")
COVARIATES = ("covariates, 30 samples",)

REMOVALS = {
    # The prediction rule
    "heavy tails": Removal(
        [_returning(calibration, "learn_reliabilities", held_out.NORMAL)],
        (*REAL, "swapped labels"),
        categorical=True,
    ),
    "learning the tails": Removal(
        [Patch(held_out, "_STEPS", 0)], (*REAL, "swapped labels"), categorical=True
    ),
    "the slope's prior": Removal(
        [Patch(held_out, "_posterior_slope", lambda slope, _: max(slope, 1e-9))], REAL
    ),
    "the chance of no signal": Removal(
        [Patch(held_out, "_NO_SIGNAL", 1e-30)], ("shuffled labels",)
    ),
    "widening for few groups": Removal(
        [_returning(held_out, "_widening", 1)], ("few cages",)
    ),
    "V towards a sphere": Removal(
        [Patch(held_out, "_towards_sphere", lambda covariance, _: covariance)],
        ("many classes",),
    ),
    "shrinking G": Removal([Patch(held_out, "_EDGE", 0)], ("many classes",)),
    "shrinking G by 5, not 2": Removal(
        [Patch(held_out, "_EDGE", 2)], ("many classes",)
    ),
    "dropping axes": Removal([Patch(held_out, "_NEGLIGIBLE_EVIDENCE", -1)], REAL),
    "conformal intervals": Removal(
        [_returning(calibration, "_conformal", calibration.LEVELS)],
        ("few subjects", PAPER),
        categorical=False,
    ),
    # Weights
    "the prior of λ": Removal([Patch(weights, "_log_prior", _flat_prior)], ("whole",)),
    "a lower λ for few features": Removal(
        [Patch(weights, "_MANY_FEATURES", 1)], (PAPER,)
    ),
    "the held-out loss": Removal([Patch(weights, "_TRUST", 0)], ("whole",)),
    "less trust among batches": Removal([Patch(weights, "_BATCH_POWER", 0)], BATCHES),
    "the sparse target": Removal([_without_target("sparse")], ("whole",)),
    "the uniform target": Removal([_without_target("uniform")], ("whole",)),
    "moderated variances": Removal(
        [Patch(weights, "_MODERATION", 0)], ("whole", "many classes")
    ),
    "even classes": Removal(
        [_returning(Classes, "balance", 1.0)], ("rare class",), categorical=True
    ),
    "no even classes among batches": Removal(
        [Patch(weights, "_emphasis", _always_balanced)], ("new cohort",)
    ),
    "the straight basis": Removal(
        [_first_basis_only()], (*REAL, "new batches"), categorical=False
    ),
    # Log abundances and terms
    "robust terms": Removal(
        [Patch(training_set, "_FEWEST_TO_TRANSFORM", 1e9)], ("whole",)
    ),
    "linear terms for few features": Removal(
        [Patch(training_set, "_FEWEST_TO_TRANSFORM", 0)], ("few features",)
    ),
    "a number's linear share": Removal(
        [Patch(training_set, "_LINEAR_SHARE", 0)],
        (*REAL, PAPER, "new batches"),
        categorical=False,
    ),
    "the cap on variances": Removal(
        [Patch(abundances, "_LARGEST_VARIANCE", 100)], (*REAL, "many classes")
    ),
    "pulling variances together": Removal(
        [Patch(abundances, "_PRIOR_SAMPLES", 0)], REAL
    ),
    "the Monte Carlo steps": Removal(
        [_returning(abundances, "run_em", Trace(np.zeros(1), np.zeros(1), True))],
        (*REAL, PAPER, "many classes"),
    ),
    "the prior with a factor": Removal(
        [Patch(regression, "_DOMINANT_SHARE", 2)], (PAPER,)
    ),
    # Read depth
    "thinning in training": Removal(
        [Patch(depth, "_THINNING_LEVEL", -1)], ("whole", "shuffled, uneven depth")
    ),
    "the shallow stratum": Removal(
        [Patch(depth, "_VERY_SHALLOW", np.inf)], ("shallow class",)
    ),
    "the rule at lower depths": Removal(
        [Patch(calibration, "_SHALLOWEST", 1e30)], ("whole",), thinning=True
    ),
    "thinning very deep samples": Removal(
        [Patch(calibration, "_DEEP", 1e20)], ("deeper run",)
    ),
    # Batches and covariates
    "learning ρ": Removal(
        [_returning(sites, "_transfer", sites.USUAL_TRANSFER)], BATCHES
    ),
    "the usual ρ": Removal([Patch(sites, "USUAL_TRANSFER", 1)], BATCHES),
    "a number's ρ of 1": Removal(
        [Patch(sites, "_all_as_spread", lambda transfer, spread: (transfer, spread))],
        ("new batches", "shifted batches"),
        categorical=False,
    ),
    "the usual ω": Removal([Patch(sites, "USUAL_SPREAD", 1e-3)], BATCHES),
    "the features' ω": Removal([Patch(sites, "_FEATURES_WORTH", 0)], BATCHES),
    "shrinking covariates' slopes": Removal(
        [
            Patch(module, "settle_penalties", _no_penalties)
            for module in (weights, sites)
        ],
        COVARIATES,
    ),
    "a demand of 2, not 1": Removal(
        [Patch(module, "DEMAND", 1.0) for module in (trait_prior, algebra)], COVARIATES
    ),
    "a site's own shares": Removal(
        [Patch(adaptation, "_SITE_VARIANCE", 1e-6)], ("new cohort",)
    ),
    # Panels
    "the penalty in choosing a panel": Removal(
        [Patch(regression, "_PANEL_PENALTY", 0.01)], ("panel",)
    ),
}
# Each of these costs little alone, so they are also taken out together.
SLIGHT = (
    "the straight basis",
    "moderated variances",
    "pulling variances together",
    "a number's linear share",
)
REMOVALS["the four slightest"] = Removal(
    [patch for name in SLIGHT for patch in REMOVALS[name].patches], REAL
)
