"""Which predicted samples a user should doubt."""

import pandas as pd
from scipy.special import bdtrc

from ...errors import examples
from ...schema import ATYPICAL
from .page import Page, plural

LOW_KNOWN_FRACTION = 0.7


def add_typicality_warning(page: Page, frame: pd.DataFrame) -> None:
    """Name atypical samples: in a warning, if more or stranger than by chance."""
    if "typicality" not in frame:
        return
    shares, n = frame["typicality"], len(frame)
    low = shares[shares < ATYPICAL].sort_values(kind="stable")
    if not len(low):
        return
    found = (
        f"Atypical, with a typicality under {ATYPICAL}: {len(low):,} of "
        f"{plural(n, 'sample')} (strangest first: {examples(low.index, 3)})."
    )
    many = bdtrc(len(low) - 1, n, ATYPICAL) < ATYPICAL  # a binomial test
    if not many and low.iloc[0] >= ATYPICAL / n:
        page.note(f"{found} That is no more than chance would give.")
        return
    page.add(
        "warning",
        f"{found} Chance marks about {ATYPICAL:.0%} of samples from the training "
        "population. For a sample from elsewhere, a prediction may be wrong however "
        "sure it looks. Check the host, body site and protocol.",
    )
