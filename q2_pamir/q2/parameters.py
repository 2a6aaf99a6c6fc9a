"""Each parameter's type and help text, declared once for all actions that take it.

The model's own options, which the estimators share, are in `study/options.py`.
"""

from dataclasses import fields
from typing import Any

from qiime2.plugin import (
    Bool,
    Categorical,
    Choices,
    Float,
    Int,
    List,
    Metadata,
    MetadataColumn,
    Numeric,
    Range,
    Str,
)

from ..study.limits import MOST_BATCHES, MOST_CLASSES
from ..study.options import AllowedValues, Options
from ..validation.records import SCHEMES
from .compat import THREADS_TYPE, one_of

Described = dict[str, tuple[Any, str]]  # name: type, help text

COLUMN = MetadataColumn[Numeric | Categorical]


def _between(kind: Any, low: int, high: int) -> Any:
    return kind % Range(low, high, inclusive_end=True)


def _primitive(allowed: AllowedValues) -> Any:
    """Translate an option's values into one of the framework's types."""
    if allowed.kind is None:
        return one_of(*allowed.words)
    kind = {bool: Bool, int: Int, float: Float, str: Str, list: List[Str]}[allowed.kind]
    if allowed.kind in (int, float):
        kind %= Range(allowed.low, allowed.high, inclusive_end=allowed.high is not None)
    return kind | Str % Choices(*allowed.words) if allowed.words else kind


OPTIONS: Described = {
    option.name: (
        _primitive(option.metadata["allowed"]),
        option.metadata["text"],
    )
    for option in fields(Options)
}
MISSING: Described = {
    "missing_samples": (
        one_of("error", "ignore"),
        "Stop at samples that have no row in the metadata, or leave them out.",
    ),
    "missing_values": (
        List[Str],
        "Words that mean a missing value, in place of the usual NA, unknown and the "
        "like.",
    ),
}

POSITIVE: Described = {"positive_class": OPTIONS["positive_class"]}

THREADS: Described = {"n_jobs": (THREADS_TYPE, "Cores to use; 'auto' or 0 for all.")}

FITTING: Described = {
    "metadata": (
        COLUMN,
        "The trait to predict: classes (disease) or numbers (age, pH).",
    ),
    "groups": (
        COLUMN,
        "Each sample's subject, cage or family. Give it whenever samples are related, "
        "or accuracy and significance will be overstated.",
    ),
    "trait_type": (
        one_of("auto", "numeric", "categorical"),
        "What the trait is. 'auto' takes over two distinct numbers as numeric.",
    ),
    **MISSING,
    "batch": (
        COLUMN,
        "Each sample's sequencing run, laboratory or cohort. Samples are then compared "
        "only within batches.",
    ),
    "covariates": (
        Metadata,
        "Confounders, such as age and medication. Effects are adjusted for them, and "
        "predictions use them.",
    ),
    "covariate_columns": (
        List[Str],
        "The columns of covariates to use. Unset, all that have no other role.",
    ),
    **OPTIONS,
    **THREADS,
}

# What only the effects use, and so cross-validate does not take.
EFFECTS: Described = {
    "total_load": (
        COLUMN,
        "Each sample's total amount of microbes, from qPCR or cell counts, and not its "
        "logarithm. Effects are then absolute.",
    ),
    "time": (
        COLUMN,
        "Each sample's visit or time, as numbers or as labels in an evident order. "
        "Effects are adjusted for its course.",
    ),
}

NEW_COVARIATES: Described = {
    "covariates": (
        Metadata,
        "Metadata with the model's covariates, if it has any. A value may be missing.",
    )
}
CIRCUMSTANCES: Described = {
    "batch": (
        COLUMN,
        "Each sample's batch. A sample from a batch that the model was trained on is "
        "corrected for that batch's bias. Any other sample is treated as from a new "
        "batch, as all are if you leave this unset.",
    ),
    **NEW_COVARIATES,
}
DECISION: Described = {
    "case_share": (
        _between(Float, 0, 1),
        "Of two classes, how common the positive one is where the model is used. "
        "Unset, as common as the model assumes.",
    ),
    "cutoff": (
        _between(Float, 0, 1),
        "Of two classes, the probability of the positive one from which it is called. "
        "Unset, it is 0.5. The accuracy report offers cutoffs.",
    ),
}

VALIDATING: Described = {
    "scheme": (
        one_of(*SCHEMES),
        "What is held out: folds, each group, or each batch as a new one. 'two-thirds' "
        "is the paper's variant.",
    ),
    "cv": (Int % Range(2, None), "Number of folds, for k-fold."),
    "repeats": (Int % Range(1, None), "How many times to split the samples anew."),
    "baselines": (Bool, "Also score a random forest, a ridge regression and guessing."),
    "num_partitions": (
        Int % Range(1, None),
        "Share the splits among this many jobs, for a cluster.",
    ),
    "permutations": (
        _between(Int, 0, 9999),
        "Shuffle the trait this many times, for a p-value. With 99, it can reach 0.01.",
    ),
}

SIMULATING: Described = {
    "design": (
        one_of("sparse", "paper"),
        "'sparse' is a realistic study, with rare and absent taxa and uneven depth. "
        "'paper' is the paper's design, where the first four features follow the "
        "trait strongly; it used 5 to 20 features.",
    ),
    "n_samples": (Int % Range(1, None), "Number of samples."),
    "n_features": (Int % Range(5, None), "Number of features."),
    "depth": (
        _between(Int, 1, 10**9),
        "Reads in a sample: the median if sparse, and exact in the paper's design.",
    ),
    "n_classes": (
        _between(Int, 2, MOST_CLASSES),
        "Number of classes. Leave it unset for a numeric trait.",
    ),
    "random_state": (
        OPTIONS["random_state"][0],
        "Seed of the random numbers. Two seeds give two cohorts of one population.",
    ),
    "n_batches": (
        _between(Int, 1, MOST_BATCHES),
        "Number of batches, each with its own bias for each feature. They are the "
        "column 'batch' of the trait output. Another seed gives other batches.",
    ),
    "covariate": (
        Bool,
        "Add the column 'covariate' to the trait output: a number that goes with the "
        "trait and moves some features.",
    ),
}
