"""Each parameter's type and help text, defined once."""

from typing import Any

from qiime2.plugin import (
    Bool,
    Categorical,
    Choices,
    Float,
    Int,
    List,
    MetadataColumn,
    Numeric,
    Range,
    Str,
)

from ..inputs.limits import MOST_CLASSES, MOST_DEGREE
from ..inputs.options import BASES, COVARIANCES, SAMPLERS
from ..storage.validation import SCHEMES

Described = dict[str, tuple[Any, str]]

COLUMN = MetadataColumn[Numeric | Categorical]
_AUTO = Str % Choices("auto")


def _between(kind: Any, low: int, high: int) -> Any:
    return kind % Range(low, high, inclusive_end=True)


MISSING: Described = {
    "missing_samples": (
        Str % Choices("error", "ignore"),
        "What to do with samples that have no row in the metadata: stop with an "
        "error, or leave them out.",
    ),
    "missing_values": (
        List[Str],
        "Words that mean a value is missing, in place of the usual list (NA, n/a, "
        "unknown, not applicable, missing: ... and the like). Set this if such a "
        "word is a real class. Empty cells are always missing.",
    ),
}
SEED: Described = {
    "random_state": (
        _between(Int, 0, 2**32 - 1),
        "Seed of the random numbers. The same seed gives the same result.",
    )
}
THREADS: Described = {
    "n_jobs": (
        Int % Range(0, None),
        "Threads to use; 0 for every core. The result does not depend on it.",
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
        "The subject, cage or cohort of each sample. Give it whenever samples are "
        "related: a group is then never split between training and testing, which "
        "would overstate accuracy.",
    ),
    "trait_type": (
        Str % Choices("auto", "numeric", "categorical"),
        "How to read the trait. 'auto' takes numbers as numeric, unless there are "
        "only two values, and anything else as classes.",
    ),
    **MISSING,
    "min_prevalence": (
        _between(Float, 0, 1),
        "Features found in a smaller share of the samples are pooled into one "
        "remainder, so that no read is lost.",
    ),
    "dimensions": (
        Int % Range(1, None) | _AUTO,
        "How many axes of community change the trait drives: at most the number of "
        "classes less one, or the degree. 'auto' chooses from the training samples.",
    ),
    "basis": (
        Str % Choices(*BASES),
        "The shape that abundance may take along a numeric trait: a smooth natural "
        "spline, a polynomial as in the paper, or steps between slices. 'auto' "
        "chooses between a spline and a straight line.",
    ),
    "degree": (
        _between(Int, 1, MOST_DEGREE),
        "How flexible that shape is: the number of basis functions. Slices come in "
        "one more than this.",
    ),
    "covariance": (
        Str % Choices(*COVARIANCES),
        "How features may vary together. 'structured' suits any table. 'full' is "
        "the paper's, for tables with many more samples than features.",
    ),
    "shrinkage": (
        _between(Float, 0, 1) | _AUTO,
        "How far to discount correlations between features, from 0 (not at all; "
        "needs the full covariance) to 1 (entirely). 'auto' learns it from the "
        "training samples.",
    ),
    "sampler": (
        Str % Choices(*SAMPLERS),
        "How true abundances are inferred from counts. 'cellwise' needs no tuning. "
        "'random-walk' is the paper's, and is only fit for a few features.",
    ),
    "calibrate": (
        Bool,
        "Correct probabilities and intervals on held-out training samples. Without "
        "it you get the paper's rule, which is usually overconfident.",
    ),
    **SEED,
    **THREADS,
}
VALIDATING: Described = {
    "scheme": (
        Str % Choices(*SCHEMES),
        "How to split the samples. 'k-fold' tests each sample once in each repeat. "
        "'two-thirds' trains on two thirds and tests the rest, as in the paper. "
        "'leave-one-group-out' tests each of the groups, such as cohorts, in turn.",
    ),
    "cv": (Int % Range(2, None), "Number of folds, for k-fold."),
    "repeats": (
        Int % Range(1, None),
        "How many times to split the samples anew. Not used by leave-one-group-out.",
    ),
    "baselines": (
        Bool,
        "Also score a random forest, ridge or logistic regression, and plain "
        "guessing, on the same splits.",
    ),
    "num_partitions": (
        Int % Range(1, None),
        "Share the splits out among this many jobs, which run side by side where "
        "the framework runs in parallel. The result does not depend on it.",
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
        SEED["random_state"][0],
        "Seed of the random numbers. Two seeds give two cohorts of one population.",
    ),
}
