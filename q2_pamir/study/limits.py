"""Sizes beyond which a fit is refused before anything is allocated."""

from ..errors import PAMIRError

MOST_CLASSES = 100
MOST_FEATURES = 50_000
MOST_FEATURES_FULL = 1_000
MOST_CELLS = 500_000_000
MOST_EFFECTS = 1_000_000
MOST_BIASES = 10_000_000
MOST_DEGREE = 20
MOST_BATCHES = 500
MOST_COVARIATES = 50  # columns of the design
FEWEST_IN_LEVEL = 3
LARGEST_COUNT = 1e12
FEWEST_SAMPLES = 4
FEW_BATCHES = 3  # with no more, a user is told that new batches are a guess


def check_size(
    samples: int, features: int, functions: int, covariance: str, batches: int
) -> None:
    """Refuse a model of `features` features and `functions` basis functions."""
    fix = "Raise min_prevalence, or set rank to a higher one, such as genus."
    if covariance == "full" and features > MOST_FEATURES_FULL:
        raise PAMIRError(
            f"covariance='full' takes at most {MOST_FEATURES_FULL:,} modelled "
            f"features, and this table has {features:,}. Use the default "
            "covariance, or raise min_prevalence.",
            code="too-large",
        )
    for size, limit, what in [
        (features, MOST_FEATURES, "modelled features"),
        (features * samples, MOST_CELLS, "samples × modelled features"),
        (features * functions, MOST_EFFECTS, "modelled features × classes or degree"),
        (features * batches, MOST_BIASES, "modelled features × batches"),
    ]:
        if size > limit:
            raise PAMIRError(
                f"{what}: {size:,} is over the limit of {limit:,}. {fix}",
                code="too-large",
            )
