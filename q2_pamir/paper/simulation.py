"""Simulated studies with known truth."""

from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Array, normalise


@dataclass(frozen=True)
class Simulation:
    counts: Array  # (n, p)
    y: Array  # (n,) values, or class positions
    effects: Array  # (p,) Γ, or the change in each log abundance per unit of y
    batch: Array | None = None  # (n,) positions
    covariate: Array | None = None  # (n,) of mean 0 and variance 1


def _trait(
    samples: int, classes: int, generator: np.random.Generator
) -> tuple[Array, Array]:
    """Return y and the score that moves the community, which is y if numeric."""
    if classes == 0:
        y = generator.standard_normal(samples)
        return y, y
    y = generator.permutation(np.arange(samples) % classes)
    return y, (y - (classes - 1) / 2) / np.arange(classes).std()


def paper_study(
    samples: int,
    features: int,
    depth: int,
    seed: int,
    classes: int = 0,
    bend: float = 0.0,
) -> Simulation:
    """Draw from the paper's design: W = Γv + ξ, v = 10(y + bend·|y|), Σ = I."""
    generator = np.random.default_rng(seed)
    y, score = _trait(samples, classes, generator)
    gamma = np.zeros(features)
    gamma[:4] = [0.5, 0.5, -0.5, -0.5]
    latent = np.outer(10 * (score + bend * np.abs(score)), gamma)
    latent[:, :-1] += generator.standard_normal((samples, features - 1))
    return Simulation(generator.multinomial(depth, normalise(latent)), y, gamma)


def sparse_study(
    samples: int,
    features: int,
    depth: int,
    seed: int,
    classes: int = 0,
    batches: int = 0,
    covariate: bool = False,
) -> Simulation:
    """Draw a study with rare and absent taxa, shared noise and uneven depth.

    The community depends on `features` alone, so that two seeds give two
    cohorts of one population. Each seed's `batches` have biases of their own.
    The `covariate` correlates with the trait, and moves up to ten features.
    """
    community = np.random.default_rng(features)
    baseline = -1.3 * np.log(np.arange(1, features + 1))
    carried = community.beta(1.5, 1, features)
    carried[:3] = 1
    shared = community.normal(0, 0.5, (4, features))
    movers = community.permutation(min(features, 100))[: min(20, features // 2)]
    effects = np.zeros(features)
    effects[movers] = community.uniform(0.4, 1.2, len(movers))
    effects[movers[::2]] *= -1

    generator = np.random.default_rng(seed)
    y, score = _trait(samples, classes, generator)
    latent = baseline + np.outer(score, effects)
    latent += generator.standard_normal((samples, len(shared))) @ shared
    latent += generator.standard_normal(latent.shape)
    batch = values = None
    # These have generators of their own, so that the other draws stay as they are.
    if batches:
        batch, biases = _batches(score, features, batches, seed)
        latent += biases[batch]
    if covariate:
        noise = np.random.default_rng([seed, 2]).standard_normal(samples)
        values = 0.5 * score + np.sqrt(0.75) * noise
        moved = community.permutation(min(features, 100))[: 1 + min(features // 10, 9)]
        latent[:, moved] += np.outer(values, community.choice([-0.7, 0.7], len(moved)))
    latent[generator.random(latent.shape) > carried] = -np.inf
    reads = np.ceil(depth * generator.lognormal(0, 0.7, samples)).astype(np.int64)
    counts = generator.multinomial(reads, normalise(latent))
    return Simulation(counts, y, effects, batch, values)


def _batches(
    score: Array, features: int, batches: int, seed: int
) -> tuple[Array, Array]:
    """Return each sample's batch, and their biases. They differ a little in trait."""
    generator = np.random.default_rng([seed, 1])
    leaning = 0.25 * score + generator.standard_normal(len(score))
    batch = leaning.argsort().argsort() * batches // len(score)
    return batch, generator.normal(0, 0.7, (batches, features))
