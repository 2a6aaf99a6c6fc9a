"""What graphical interfaces and other commands see of the plugin."""

import subprocess
import sys

import biom
import numpy as np
import pandas as pd
import pytest
from helpers import action, run
from qiime2.sdk import PluginManager, usage

ACTIONS = PluginManager().plugins["pamir"].actions
PUBLIC = [
    "adapt",
    "cross_validate",
    "evaluate_predictions",
    "extract_effects",
    "fit",
    "fit_pamir",
    "plot_cv_error",
    "plot_loadings",
    "plot_predictions",
    "predict_pamir",
    "simulate",
]


def test_the_public_actions():
    assert sorted(name for name in ACTIONS if not name.startswith("_")) == PUBLIC


@pytest.mark.parametrize("name", ACTIONS)
def test_everything_is_described_cited_and_tightly_typed(name):
    signature = action(name).signature
    assert any(
        "13061" in entry.fields.get("doi", "") for entry in action(name).citations
    )
    for key, spec in (
        signature.inputs | signature.parameters | signature.outputs
    ).items():
        assert key == "visualization" or spec.has_description(), key
    for key, spec in signature.parameters.items():
        for member in spec.qiime_type:
            label = member.name == "Str" and spec.default is None
            loose = member.name in ("Int", "Float", "Str") and not member.predicate
            assert label or not loose, key


def test_shared_parameters_have_one_default():
    reference = action("fit").signature.parameters
    for name in ("fit_pamir", "cross_validate", "_validate_partition"):
        for key, spec in action(name).signature.parameters.items():
            assert key == "partition" or spec.default == reference[key].default


@pytest.mark.parametrize("name", PUBLIC)
def test_usage_examples(name):
    (example,) = action(name).examples.values()
    use = usage.ExecutionUsage()
    example(use)  # which asserts the types of its outputs
    assert use.render()


def test_registration_imports_nothing_heavy():
    script = (
        "import sys, q2_types.feature_table, q2_types.feature_data\n"
        "before = set(sys.modules)\n"
        "import q2_pamir.plugin_setup\n"
        "print(*{name.split('.')[0] for name in set(sys.modules) - before})"
    )
    added = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "q2_pamir" in added
    assert not {"numba", "llvmlite", "sklearn", "matplotlib"} & set(added)


def test_simulate_follows_the_papers_design():
    table, trait = run("simulate", "paper", n_samples=500, n_features=6, depth=10**9)
    counts, y = table.view(biom.Table).matrix_data.toarray(), trait.view(pd.Series)
    assert (counts.sum(axis=0) == 10**9).all()
    middle = y.abs().to_numpy() < 1
    w = np.log(counts[:-1, middle] / counts[-1, middle])
    residual = w - np.outer([5, 5, -5, -5, 0], y[middle])
    np.testing.assert_allclose(
        residual @ residual.T / middle.sum(), np.eye(5), atol=0.25
    )


def test_simulate_gives_a_sparse_uneven_study():
    table = run("simulate", n_features=2000).table.view(biom.Table)
    assert table.get_table_density() < 0.25
    assert table.sum("sample").max() > 10 * table.sum("sample").min()


def test_no_output_shares_a_name_that_the_command_line_would_confuse():
    for registered in PluginManager().plugins["pamir"].actions.values():
        signature = registered.signature
        assert not set(signature.outputs) & {*signature.inputs, *signature.parameters}
