"""Released calls keep their meaning, and no parameter is half added."""

import inspect
import pickle
import re
from dataclasses import fields

import pytest
from helpers import ROOT, action

from q2_pamir import PAMIRClassifier, PAMIRRegressor
from q2_pamir.q2.parameters import FITTING, VALIDATING
from q2_pamir.study.options import Options

FITTED = (
    "trait_type='auto' missing_samples='error' missing_values=None "
    "min_prevalence=0.05 dimensions='auto' basis='auto' degree=3 "
    "covariance='structured' shrinkage='auto' sampler='cellwise' calibrate=True "
    "random_state=0 n_jobs=1"
)
SPLIT = "scheme='k-fold' cv=5 repeats=3 baselines=True num_partitions=1"
RELEASED = {
    "fit": (
        f"table metadata groups=None taxonomy=None {FITTED} {SPLIT}",
        "model loadings results cv_plot loadings_plot",
    ),
    "fit_pamir": (f"table metadata groups=None {FITTED}", "model loadings"),
    "cross_validate": (f"table metadata groups=None {FITTED} {SPLIT}", "results"),
    "predict_pamir": ("table model n_jobs=1", "predictions"),
    "plot_cv_error": ("results", "visualization"),
    "plot_loadings": ("model taxonomy=None", "visualization"),
    "evaluate_predictions": (
        "predictions metadata missing_samples='error' missing_values=None",
        "visualization",
    ),
    "simulate": (
        "design='sparse' n_samples=200 n_features=200 depth=10000 n_classes=None "
        "random_state=0",
        "table trait",
    ),
}


@pytest.mark.parametrize("name", RELEASED)
def test_released_arguments_keep_their_places_and_defaults(name):
    arguments, outputs = (names.split() for names in RELEASED[name])
    spelt = [
        key + (f"={spec.default!r}" if spec.has_default() else "")
        for key, spec in action(name).signature.signature_order.items()
    ]
    assert spelt[: len(arguments)] == arguments
    assert all("=" in added for added in spelt[len(arguments) :])
    assert list(action(name).signature.outputs) == outputs
    called = inspect.signature(action(name).__call__).parameters
    assert list(called) == [argument.split("=")[0] for argument in spelt]


@pytest.mark.parametrize("option", fields(Options), ids=lambda option: option.name)
def test_an_option_is_offered_everywhere(option):
    for name in ("fit", "fit_pamir", "cross_validate", "_validate_partition"):
        assert action(name).signature.parameters[option.name].default == option.default
    for kind in (PAMIRClassifier, PAMIRRegressor):
        assert kind().get_params()[option.name] == option.default
        assert f"{option.name} : " in kind.__doc__


def test_every_declared_parameter_is_read():
    paths = set((ROOT / "q2_pamir").rglob("*.py"))
    source = "".join(path.read_text() for path in paths if path.stem != "parameters")
    for name in FITTING | VALIDATING:
        use = rf'(options|plan|self)\.{name}\b|given\["{name}"\]'
        assert re.search(use, source), f"{name} is accepted, and then ignored"


@pytest.mark.parametrize("name", ["fit", "fit_pamir", "_validate_partition"])
def test_a_spelt_out_action_can_be_read_and_sent_to_a_worker(name):
    assert f"def {name}(" in action(name).source
    assert pickle.loads(pickle.dumps(action(name))).signature == action(name).signature
