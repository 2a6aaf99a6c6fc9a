"""The mixed model against limma's and lme4's own output; see oracles/make.R."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from q2_pamir.effects import moderation
from q2_pamir.effects.results import POOLED, WITHIN
from q2_pamir.effects.strata import Nuisance, Stratum

SAMPLES, LIMMA, LME4 = (
    pd.read_csv(Path(__file__).parent / "oracles" / f"{name}.tsv", sep="\t")
    for name in ("samples", "limma", "lme4")
)
Z = SAMPLES.iloc[:, 4:].to_numpy()
HOSTS, TREATED = SAMPLES["host"].to_numpy() - 1, SAMPLES["treated"].to_numpy()
AGE, ALONE = SAMPLES[["age"]].to_numpy(), np.arange(len(Z))


def regress(z, x, groups, kind=POOLED, covariates=AGE[:, :0], **noise):
    """Return the estimates, their plain errors, and the degrees of freedom."""
    nuisance = Nuisance(groups, np.zeros(len(z), int), covariates)
    found = Stratum(kind, nuisance, 1.0 * x[:, None], **noise).estimator(np.ones(1))
    squares = np.sum(found.residuals(z) ** 2, axis=0)
    return found.weights @ z, np.sqrt(squares * found.variance), found.freedom


def test_weighted_least_squares_is_limma_s():
    weights = SAMPLES["weight"].to_numpy()
    estimates, errors, _ = regress(Z, TREATED, ALONE, POOLED, AGE, precisions=weights)
    np.testing.assert_allclose(estimates, LIMMA["estimate"], atol=1e-5)
    # A sample with little part in the estimate counts a little less towards its error.
    np.testing.assert_allclose(errors, LIMMA["plain_error"], rtol=0.03)


def test_blocked_and_paired_estimates_are_limma_s():
    blocked = regress(Z, TREATED, HOSTS, POOLED, AGE, correlation=0.4)[0]
    np.testing.assert_allclose(blocked, LIMMA["blocked"], atol=1e-5)
    paired = regress(Z, TREATED, HOSTS, WITHIN, AGE)[0]
    np.testing.assert_allclose(paired, LIMMA["paired"], atol=1e-5)


def test_moderation_is_limma_s():
    variances = LIMMA["variance"].to_numpy()
    posterior, freedom = moderation.moderate(variances, 27, np.empty((60, 0)))
    # The least variances are raised before the prior is learnt, so it is a bit firmer.
    np.testing.assert_allclose(posterior, LIMMA["posterior"], rtol=0.06)
    assert freedom == pytest.approx(LIMMA["freedom"][0], rel=0.05)

    errors = LIMMA["plain_error"] * np.sqrt(LIMMA["posterior"] / variances)
    columns = LIMMA[["estimate"]].to_numpy(), errors.to_numpy()[:, None]
    tests = moderation.Tests(*columns, LIMMA["freedom"].to_numpy()[:1], np.zeros(1))
    np.testing.assert_allclose(tests.p_values[:, 0], LIMMA["p"], rtol=1e-4)
    q_values = moderation.q_values(tests.p_values)
    np.testing.assert_allclose(q_values[:, 0], LIMMA["q"], rtol=1e-4)


@pytest.mark.parametrize("feature", range(5))
def test_a_random_intercept_is_lme4_s(feature):
    known, z, cages = LME4.iloc[feature], Z[:, [feature]], ALONE // 5
    estimate = regress(z, TREATED, HOSTS, correlation=known["correlation_hosts"])[0]
    assert estimate[0] == pytest.approx(known["estimate_hosts"], abs=1e-5)

    z = z + (2 * ((cages + 1) % 3))[:, None]
    found = regress(z, (cages + 1) % 2, cages, correlation=known["correlation_cages"])
    expected = known["estimate_cages"], known["error_cages"], 4
    np.testing.assert_allclose(np.hstack(found), expected, rtol=1e-4)
