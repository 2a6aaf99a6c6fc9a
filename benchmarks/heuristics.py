"""The predictor's heuristics, each with the edit that takes it out.

`removals.py` and `typicality.py` make these edits in memory, and measure the cost.
"""

from dataclasses import dataclass
from typing import NamedTuple


class Edit(NamedTuple):
    function: str  # as `module:name`, within the core
    old: str  # some of its text
    new: str


@dataclass(frozen=True)
class Removal:
    edits: list[Edit]
    conditions: tuple[str, ...]  # of `conditions.py`, in which it could matter
    thinning: bool = False  # whether the calibration at lower depths is needed
    categorical: bool | None = None  # if it bears on only one kind of trait


RULE = "rule.held_out:fit_rule"
TAILS = "rule.reliability:learn_reliabilities"
AVERAGE = "fitting.averaging:average_weights"
STRUCTURED = "fitting.structured:fit_structured"
TERMS = "fitting.training_set:TrainingSet.terms_for"
BIASES = "fitting.sites:fit_biases"
CALIBRATE = "fitting.calibration:calibrate"
DISTRIBUTION = "typicality:_fit_distribution"

REAL = ("whole", "30 samples")
PAPER = "paper's design"
BATCHES = ("new cohort", "new batches", "unshared effects")
COVARIATES = ("covariates, 30 samples",)

REMOVALS = {
    # The prediction rule
    "heavy tails": Removal(
        [Edit(TAILS, "return found", "return NORMAL")],
        (*REAL, "swapped labels"),
        categorical=True,
    ),
    "learning the tails": Removal(
        [Edit(TAILS, "_STEPS", "0")], (*REAL, "swapped labels"), categorical=True
    ),
    "the slope's prior": Removal(
        [
            Edit(
                "rule.held_out:_posterior_slope",
                "reach = ",
                "return max(estimate, 1e-9)\n    reach = ",
            )
        ],
        REAL,
    ),
    "the chance of no signal": Removal(
        [Edit("rule.held_out:_posterior_slope", "_NO_SIGNAL", "1e-30")],
        ("shuffled labels",),
    ),
    "widening for few groups": Removal(
        [Edit(RULE, "max(variance - 2 / m, 0)", "0")], ("few cages",)
    ),
    "V towards a sphere": Removal([Edit(RULE, "(r - 1) / m", "0")], ("many classes",)),
    "shrinking G": Removal(
        [Edit("rule.held_out:_beyond_chance", "_EDGE", "0")], ("many classes",)
    ),
    "shrinking G by 5, not 2": Removal(
        [Edit("rule.held_out:_beyond_chance", "_EDGE", "2")], ("many classes",)
    ),
    "dropping axes": Removal(
        [
            Edit(
                "rule.held_out:HeldOutRule.count_dimensions",
                "_NEGLIGIBLE_EVIDENCE",
                "-1",
            )
        ],
        REAL,
    ),
    "conformal intervals": Removal(
        [Edit("fitting.calibration:_tails", "np.quantile(needed, levels)", "LEVELS")],
        ("few subjects", PAPER),
        categorical=False,
    ),
    # Weights
    "the prior of λ": Removal([Edit(AVERAGE, "prior - _TRUST", "-_TRUST")], ("whole",)),
    "a lower λ for few features": Removal(
        [Edit(AVERAGE, "min(p / _MANY_FEATURES, 1)", "1")], (PAPER,)
    ),
    "the held-out loss": Removal([Edit(AVERAGE, "_TRUST", "0")], ("whole",)),
    "less trust among batches": Removal([Edit(AVERAGE, "_BATCH_POWER", "0")], BATCHES),
    "the sparse target": Removal(
        [Edit(AVERAGE, "prior - ", "prior - np.repeat([0, 1e9], len(penalties)) - ")],
        ("whole",),
    ),
    "the uniform target": Removal(
        [Edit(AVERAGE, "prior - ", "prior - np.repeat([1e9, 0], len(penalties)) - ")],
        ("whole",),
    ),
    "moderated variances": Removal(
        [Edit("fitting.ridge:_targets", "_MODERATION", "0")], ("whole", "many classes")
    ),
    "even classes": Removal(
        [Edit(AVERAGE, "if trait.categorical", "if False")],
        ("rare class",),
        categorical=True,
    ),
    "no even classes among batches": Removal(
        [Edit(AVERAGE, " and len(blocking.sizes) == 1", "")], ("new cohort",)
    ),
    "the straight basis": Removal(
        [Edit(STRUCTURED, "in traits]", "in traits[:1]]")],
        (*REAL, "new batches"),
        categorical=False,
    ),
    # Log abundances and terms
    "robust terms": Removal([Edit(TERMS, "_FEWEST_TO_TRANSFORM", "1e9")], ("whole",)),
    "linear terms for few features": Removal(
        [Edit(TERMS, "_FEWEST_TO_TRANSFORM", "0")], ("few features",)
    ),
    "a number's linear share": Removal(
        [Edit(TERMS, "_LINEAR_SHARE", "0")],
        (*REAL, PAPER, "new batches"),
        categorical=False,
    ),
    "the cap on variances": Removal(
        [
            Edit(
                "fitting.unsupervised:UnsupervisedModel._update",
                "_LARGEST_VARIANCE",
                "100",
            )
        ],
        (*REAL, "many classes"),
    ),
    "pulling variances together": Removal(
        [Edit("fitting.unsupervised:_pulled", "_PRIOR_SAMPLES", "0")], REAL
    ),
    "the prior with a factor": Removal(
        [Edit(STRUCTURED, "_DOMINANT_SHARE", "2")], (PAPER,)
    ),
    # Read depth
    "thinning in training": Removal(
        [
            Edit(
                "fitting.training_set:TrainingSet.at_even_depth",
                "shares.min() == 1",
                "True",
            )
        ],
        ("whole", "shuffled, uneven depth"),
    ),
    "the shallow stratum": Removal(
        [Edit("sampling.depth:shares_to_keep", "np.log(2)", "np.inf")],
        ("shallow class",),
    ),
    "the rule at lower depths": Removal(
        [Edit(CALIBRATE, "if counts is None", "if True")], ("whole",), thinning=True
    ),
    "thinning very deep samples": Removal(
        [Edit(CALIBRATE, "max(deep, 2 * typical)", "1e30")], ("deeper run",)
    ),
    # Batches and covariates
    "learning ρ": Removal([Edit(BIASES, "_transfer(fits)", "USUAL_TRANSFER")], BATCHES),
    "the usual ρ": Removal(
        [Edit("fitting.sites:_transfer", "USUAL_TRANSFER", "1")], BATCHES
    ),
    "a number's ρ of 1": Removal(
        [Edit(BIASES, "if not fits.trait.categorical", "if False")],
        ("new batches", "shifted batches"),
        categorical=False,
    ),
    "the usual ω": Removal([Edit(BIASES, "USUAL_SPREAD / b", "1e-3")], BATCHES),
    "the features' ω": Removal([Edit(BIASES, "_FEATURES_WORTH", "0")], BATCHES),
    "shrinking covariates' slopes": Removal(
        [
            Edit(
                "fitting.averaging:_nuisance",
                "np.maximum(penalties, 0.01)",
                "0 * penalties + 0.01",
            ),
            Edit(BIASES, "np.diag(penalties)", "1e-6 * np.eye(len(gram))"),
        ],
        COVARIATES,
    ),
    "a demand of 2, not 1": Removal(
        [
            Edit("fitting.trait_regression:_regress", "DEMAND", "1"),
            Edit("arithmetic.relevance:settle_penalties", "DEMAND", "1"),
        ],
        COVARIATES,
    ),
    "a site's own shares": Removal(
        [Edit("rule.adaptation:adapt", "_SITE_VARIANCE", "1e-6")], ("new cohort",)
    ),
    # Panels
    "the penalty in choosing a panel": Removal(
        [Edit("fitting.panel:_choose", "_PENALTY", "0.01")], ("panel",)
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
    [edit for name in SLIGHT for edit in REMOVALS[name].edits], REAL
)

OF_TYPICALITY = {
    "the floor on variances": [Edit(DISTRIBUTION, "1, _FLOOR)", "1, 0.1)")],
    "a lower floor for unknown features": [
        Edit(DISTRIBUTION, "_UNKNOWN_FLOOR", "_FLOOR")
    ],
    "the axes": [Edit("typicality:learn_typicality", "_MOST_AXES", "0")],
    "axes from directions alone": [Edit(DISTRIBUTION, "scaled /= ", "_ = ")],
}
