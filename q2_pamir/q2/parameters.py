"""Each parameter's type, help text and default, declared once.

An entry of FITTING or VALIDATING is at once a parameter of every action that
takes that group: see `signatures.py`. The model's own options, which the
estimators share, are declared in `study/options.py`.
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

from ..storage.validation import SCHEMES
from ..study.limits import MOST_BATCHES, MOST_CLASSES
from ..study.options import AllowedValues, Options
from .compat import THREADS_TYPE

Described = dict[str, tuple[Any, ...]]  # name: type, help text, any default

COLUMN = MetadataColumn[Numeric | Categorical]


def _between(kind: Any, low: int, high: int) -> Any:
    return kind % Range(low, high, inclusive_end=True)


def _primitive(allowed: AllowedValues) -> Any:
    """Translate an option's values into one of the framework's types."""
    if allowed.kind is None:
        return Str % Choices(*allowed.words)
    kind = {bool: Bool, int: Int, float: Float, str: Str, list: List[Str]}[allowed.kind]
    if allowed.kind in (int, float):
        kind %= Range(allowed.low, allowed.high, inclusive_end=allowed.high is not None)
    return kind | Str % Choices(*allowed.words) if allowed.words else kind


OPTIONS: Described = {
    option.name: (
        _primitive(option.metadata["allowed"]),
        option.metadata["text"],
        option.default,
    )
    for option in fields(Options)
}
MISSING: Described = {
    "missing_samples": (
        Str % Choices("error", "ignore"),
        "What to do with samples that have no row in the metadata: stop with an "
        "error, or leave them out.",
        "error",
    ),
    "missing_values": (
        List[Str],
        "Words that mean a value is missing, in place of the usual list (NA, n/a, "
        "unknown, not applicable, missing: ... and the like). Set this if such a "
        "word is a real class. Empty cells are always missing.",
        None,
    ),
}
POSITIVE: Described = {"positive_class": OPTIONS["positive_class"]}
THREADS: Described = {
    "n_jobs": (
        THREADS_TYPE,
        "Cores to use; 'auto' or 0 for every core that the job is granted. The result "
        "does not depend on it.",
        1,
    )
}
FITTING: Described = {
    "metadata": (
        COLUMN,
        "The trait to predict: numbers (age, pH) or classes (disease). Samples with "
        "no value are left out and counted.",
    ),
    "groups": (
        COLUMN,
        "The subject, cage or family of each sample. Give it whenever samples are "
        "related, or accuracy and significance will be overstated. A group is never "
        "split between training and testing. If the trait changes within groups, as in "
        "a paired study, each group is its own control. Give runs and cohorts as "
        "batch.",
        None,
    ),
    "trait_type": (
        Str % Choices("auto", "numeric", "categorical"),
        "How to read the trait. 'auto' takes numbers as numeric, unless there are "
        "only two values, and anything else as classes.",
        "auto",
    ),
    **MISSING,
    "batch": (
        COLUMN,
        "The sequencing run, laboratory or cohort that measured each sample. Samples "
        "are then compared only within batches, and predictions for a new batch allow "
        "for its unknown bias.",
        None,
    ),
    "covariates": (
        Metadata,
        "What else is known of the hosts, such as age, sex and medication. Effects are "
        "adjusted for it and predictions use it. A sample with a gap is still "
        "fitted and predicted, but does not count towards the effects.",
        None,
    ),
    "covariate_columns": (
        List[Str],
        "The columns of covariates to use. Unset, it is all but the trait, groups and "
        "batch.",
        None,
    ),
    **OPTIONS,
    **THREADS,
}
LOAD: Described = {
    "total_load": (
        COLUMN,
        "Each sample's total amount of microbes, from qPCR or cell counts, and not its "
        "logarithm. Every sample needs a value above zero. Effects are then changes in "
        "absolute abundance. Predictions do not use it.",
        None,
    )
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
VALIDATING: Described = {
    "scheme": (
        Str % Choices(*SCHEMES),
        "How to split the samples. 'k-fold' tests each sample once in each repeat. "
        "'two-thirds' trains on two thirds and tests the rest, as in the paper. "
        "'leave-one-group-out' tests each of the groups, such as subjects, in turn. "
        "'leave-one-batch-out' predicts each batch as a new one.",
        "k-fold",
    ),
    "cv": (Int % Range(2, None), "Number of folds, for k-fold.", 5),
    "repeats": (
        Int % Range(1, None),
        "How many times to split the samples anew. Not used when leaving one out.",
        3,
    ),
    "baselines": (
        Bool,
        "Also score a random forest, ridge or logistic regression, and plain "
        "guessing, on the same splits. Batch and covariates alone are always scored.",
        True,
    ),
    "num_partitions": (
        Int % Range(1, None),
        "Share the splits out among this many jobs, which run side by side where "
        "the framework runs in parallel. The result does not depend on it.",
        1,
    ),
    "permutations": (
        _between(Int, 0, 9999),
        "Shuffle the trait this many times, to test whether the microbiome is linked "
        "to it. Shuffles allow for groups, batch and covariates. With 99, the smallest "
        "possible p-value is 0.01.",
        0,
    ),
}
SIMULATING: Described = {
    "design": (
        Str % Choices("sparse", "paper"),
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
