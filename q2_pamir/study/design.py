"""What is known of the samples besides their trait."""

from dataclasses import dataclass

from ..numerics.arrays import Array


@dataclass(frozen=True)
class Design:
    """What is known of the training samples besides their trait."""

    groups: Array  # (n,) from 0; samples that share one are not independent
    batches: Array  # (n,) from 0; samples that share one share a measurement bias
    covariates: Array  # (n, c) centred, of about unit spread, with gaps filled
    batched: bool = False  # whether batches were named, even if there is only one
