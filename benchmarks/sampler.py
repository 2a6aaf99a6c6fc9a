"""The sampler's speed, and what the plugin adds to start-up."""

import os
import subprocess
import sys
import tempfile

import numba
import numpy as np
from common import seconds
from scipy.special import softmax
from threadpoolctl import threadpool_limits

from q2_pamir.numerics.arrays import Array
from q2_pamir.paper.chains import Chains, Target
from q2_pamir.paper.records import Gaussian, to_ratios


def start_up() -> None:
    def timed(before: str, measured: str, **environment: str) -> float:
        script = (
            f"import time\n{before}\nstart = time.perf_counter()\n{measured}\n"
            "print(time.perf_counter() - start)"
        )
        command = [sys.executable, "-c", script]
        return float(subprocess.check_output(command, env=os.environ | environment))

    framework = "import qiime2.plugin, q2_types.feature_table, q2_types.feature_data"
    added = min(timed(framework, "import q2_pamir.plugin_setup") for _ in range(3))
    print(f"\nRegistration adds {added:.3f} s")
    fit = "R().fit([[i, 20 - i, 5] for i in range(20)], range(20))"
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (
            timed(
                "from q2_pamir import PAMIRRegressor as R", fit, NUMBA_CACHE_DIR=cache
            )
            for _ in range(2)
        )
    print(f"Compiling adds {cold - warm:.1f} s, once")


@numba.njit
def _scalar_exp(values: Array, result: Array) -> None:
    for i in range(values.size):
        result[i] = np.exp(values[i])


def _chains(prior: Gaussian, n: int, reads: int, sampler: str) -> Chains:
    generator = np.random.default_rng(0)
    latent = generator.normal(
        prior.mean, np.sqrt(prior.variances), (n, prior.mean.size)
    )
    counts = generator.multinomial(reads, softmax(latent, axis=1)).astype(np.float32)
    chains = Chains(counts, np.arange(n, dtype=np.uint64), sampler)
    chains.advance(Target(prior), 200, burn_in=True)
    return chains


def _effective_size(path: Array) -> Array:
    """Return each column's effective sample size (Geyer's initial positive sum)."""
    n = len(path)
    spectrum = np.abs(np.fft.rfft(path - path.mean(axis=0), 2 * n, axis=0)) ** 2
    covariance = np.fft.irfft(spectrum, axis=0)[:n]
    pairs = (covariance[0::2] + covariance[1::2]) / np.maximum(covariance[0], 1e-300)
    positive = np.cumprod(pairs > 0, axis=0)
    return n / np.maximum(2 * (pairs * positive).sum(axis=0) - 1, 1)


def sampler() -> None:
    means = np.random.default_rng(0).normal(0, 2, 1000)
    prior = Gaussian(means, np.empty((0, 1000)), np.full(1000, 2.0))
    chains = _chains(prior, 200, 10_000, "cellwise")
    cells = chains.latent().ravel()
    sweep = seconds(chains.advance, Target(prior), 50) / 50
    plain = seconds(_scalar_exp, cells, np.empty_like(cells), runs=20)
    print(
        f"\nSweep {1e9 * sweep / cells.size:.1f} ns a cell, np.exp "
        f"{1e9 * plain / cells.size:.1f} ns: {sweep / plain:.2f}×"
    )

    prior = Gaussian(means[:20], np.empty((0, 20)), np.ones(20))
    target, rates = Target(prior), {}
    for name, thinning in [("cellwise", 1), ("random-walk", 40)]:
        chains, path = _chains(prior, 10, 10_000, name), []
        for _ in range(4000):
            chains.advance(target, thinning)
            path.append(to_ratios(chains.latent().T))
        cost = seconds(chains.advance, target, 2000) * 2 * thinning / 10
        rates[name] = np.median(_effective_size(np.array(path)).min(axis=0)) / cost
    print(
        "Effective samples a second, slowest coordinate: "
        f"{rates['cellwise']:,.0f} against {rates['random-walk']:,.0f}: "
        f"{rates['cellwise'] / rates['random-walk']:,.0f}×"
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        start_up()
        sampler()
