"""When many features move together, the warning names what moves them."""

import numpy as np
import pandas as pd
import pytest

from q2_pamir import PAMIRClassifier, PAMIRWarning

N = 60
CASE = np.arange(N) % 2 == 1


def community(rng, reads, features, prefix):
    latent = rng.normal(size=features) + rng.normal(0, 0.7, (N, features))
    counts = rng.poisson(
        np.exp(latent) / np.exp(latent).sum(1)[:, None] * reads[:, None]
    )
    return pd.DataFrame(counts).add_prefix(prefix).rename(index="s{}".format)


def fit(counts, **given):
    with pytest.warns(PAMIRWarning) as said:
        model = PAMIRClassifier().fit(counts, np.where(CASE, "ill", "control"), **given)
    (note,) = (n for n in model.notes_ if n.code == "features-move-together")
    return note, [str(warning.message) for warning in said]


@pytest.fixture
def bacteria():
    return community(np.random.default_rng(0), np.full(N, 20_000), 80, "b")


def test_host_reads_are_named_and_the_shares_are_not_advised(bacteria):
    host = np.where(CASE, 2e6, 3e5) * np.random.default_rng(1).lognormal(0, 0.4, N)
    note, _ = fit(bacteria.assign(**{"Homo sapiens": host.round()}))
    assert note.startswith("The feature 'Homo sapiens'") and "shares mislead" in note


def test_two_organelles_are_named_together(bacteria):
    plant = np.where(CASE, 2e5, 1e4) * np.random.default_rng(1).lognormal(0, 0.4, N)
    note, _ = fit(bacteria.assign(plastid=plant.round(), mitochondria=plant // 1.5))
    assert note.startswith("The set of features 'plastid', 'mitochondria'")


def test_a_bloom_among_a_changed_rest_is_not_taken_for_host_reads(bacteria):
    rng = np.random.default_rng(1)
    kept = np.where(CASE[:, None], np.where(np.arange(80) < 8, 0.5, 0.01), 1)
    counts = bacteria * 0 + rng.binomial(bacteria, kept)
    note, _ = fit(counts.assign(bloom=rng.poisson(np.where(CASE, 4e5, 20))))
    assert "can have the wrong sign" in note and "shares mislead" not in note


def test_a_second_library_is_named_by_its_taxonomy(bacteria):
    fungi = community(np.random.default_rng(1), np.where(CASE, 40_000, 5_000), 40, "f")
    counts = bacteria.join(fungi)
    kingdoms = {"b": "k__Bacteria", "f": "k__Fungi"}
    lineages = pd.Series({name: f"{kingdoms[name[0]]}; g__{name}" for name in counts})
    note, _ = fit(counts, taxonomy=lineages)
    assert note.startswith("The clade 'k__Fungi'") and "fit each library apart" in note


def test_a_run_with_features_of_its_own_is_named_but_not_stored(bacteria):
    run = CASE & (np.arange(N) < 48)  # most cases, and so 40% of the samples
    apart = [bacteria.mul(~run, axis=0), bacteria.mul(run, axis=0).add_suffix("-long")]
    note, said = fit(pd.concat(apart, axis=1))
    assert note.startswith("A set of 40% of the samples") and "'s1'" not in note
    assert any("'s1', 's3'" in text for text in said)


def test_many_changes_of_their_own_have_no_one_cause(bacteria):
    folds = np.random.default_rng(1).choice([0.05, 0.2, 1], 80)
    kept = np.where(CASE[:, None], folds, 1)
    note, _ = fit(bacteria * 0 + np.random.default_rng(2).binomial(bacteria, kept))
    assert "none is typical" in note
