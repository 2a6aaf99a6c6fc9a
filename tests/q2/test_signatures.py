"""Released calls keep their meaning, and no parameter is half added."""

import inspect
import pickle
from dataclasses import fields

import pandas as pd
import pytest
from helpers import action, as_column, as_table, labelled, run, study

from q2_pamir import PAMIRClassifier, PAMIRRegressor
from q2_pamir.q2 import reading
from q2_pamir.study.options import Options

FITTED = (
    "trait_type='auto' missing_samples='error' missing_values=None "
    "min_prevalence=0.05 dimensions='auto' basis='auto' degree=3 "
    "covariance='structured' shrinkage='auto' sampler='cellwise' calibrate=True "
    "random_state=0 n_jobs=1"
)
SPLIT = "scheme='k-fold' cv=5 repeats=3 baselines=True num_partitions=1"
DESIGN = (
    "batch=None covariates=None covariate_columns=None positive_class=None "
    "priors='training' max_features=None"
)
REFERENCES = "reference_class=None reference_features=None"
STATED = "table_type='auto' rank=None ignore_checks=None comparison='auto'"
VALIDATED = f"{FITTED} {SPLIT} {DESIGN} permutations=0"
RELEASED = {
    "fit": (
        f"table metadata groups=None taxonomy=None {VALIDATED} {REFERENCES} "
        f"total_load=None {STATED} time=None",
        "model loadings results cv_plot loadings_plot",
    ),
    "fit_pamir": (
        f"table metadata groups=None {FITTED} {DESIGN} {REFERENCES} total_load=None "
        f"{STATED} time=None taxonomy=None",
        "model loadings",
    ),
    "cross_validate": (
        f"table metadata groups=None {VALIDATED} {REFERENCES} {STATED} taxonomy=None",
        "results",
    ),
    "_validate_partition": (
        f"table metadata groups=None {VALIDATED} partition=0 {REFERENCES} {STATED} "
        "taxonomy=None",
        "results",
    ),
    "_collate_partitions": ("partitions", "results"),
    "extract_effects": ("model", "effects"),
    "predict_pamir": (
        "table model n_jobs=1 batch=None covariates=None taxonomy=None "
        "case_share=None cutoff=None",
        "predictions",
    ),
    "adapt": (
        "table model metadata=None covariates=None n_jobs=1 taxonomy=None",
        "adapted_model",
    ),
    "plot_cv_error": ("results", "visualization"),
    "plot_loadings": ("model taxonomy=None", "visualization"),
    "plot_predictions": (
        "table model taxonomy=None batch=None covariates=None case_share=None "
        "cutoff=None",
        "visualization",
    ),
    "evaluate_predictions": (
        "predictions metadata missing_samples='error' missing_values=None "
        "positive_class=None groups=None batch=None",
        "visualization",
    ),
    "simulate": (
        "design='sparse' n_samples=200 n_features=200 depth=10000 n_classes=None "
        "random_state=0 n_batches=None covariate=False",
        "table trait",
    ),
}
# Another value for each option, and the number of classes on which it must tell.
OTHER_VALUES = {
    "min_prevalence": (0.6, 2),
    "dimensions": (3, 0),
    "basis": ("slices", 0),
    "degree": (2, 0),
    "covariance": ("full", 2),
    "shrinkage": (0.1, 2),
    "sampler": ("random-walk", 2),
    "calibrate": (False, 2),
    "random_state": (1, 2),
    "positive_class": ("0", 2),
    "priors": ("equal", 2),
    "max_features": (3, 2),
    "reference_class": ("1", 2),
    "reference_features": (["k__A; g__f0"], 2),
    "table_type": ("profile", 2),
    "rank": ("kingdom", 2),
    "comparison": ("between", 2),
}


@pytest.mark.parametrize("name", RELEASED)
def test_released_arguments_keep_their_places_and_defaults(name):
    arguments, outputs = (names.split() for names in RELEASED[name])
    spelt = [
        key + (f"={spec.default!r}" if spec.has_default() else "")
        for key, spec in action(name).signature.signature_order.items()
    ]
    assert spelt == arguments  # a new one is added at the end of both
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


# ignore_checks turns an error into a result, and is tested with the checks.
@pytest.mark.parametrize(
    "name",
    [option.name for option in fields(Options) if option.name != "ignore_checks"],
)
@pytest.mark.filterwarnings("ignore::q2_pamir.PAMIRWarning")
def test_each_option_changes_the_result(name):
    value, classes = OTHER_VALUES[name]
    counts, trait = study(45, 12, classes)
    counts.columns = [f"k__{'ABC'[j % 3]}; g__f{j}" for j in range(12)]
    kind = PAMIRClassifier if classes else PAMIRRegressor
    common = {"basis": "spline"} if name == "degree" else {}
    groups = [row // 3 for row in range(45)]

    def result(**options):
        model = kind(**common, **options).fit(counts, trait, groups)
        predict = model.predict_proba if classes else model.predict
        return predict(counts[:3] + 1).tolist(), model.effects_.to_csv()

    assert result(**{name: value}) != result()


def test_fit_reads_its_study_once_and_validates_as_cross_validate_does(monkeypatch):
    counts, trait = study(24, 12, 2)
    days = pd.Series(list(range(4)) * 6, trait.index, name="day", dtype=float)
    given = as_table(counts), as_column(labelled(trait, "well", "ill"))
    plan = {"cv": 2, "repeats": 1, "baselines": False}
    opened, open_table = [], reading.open_table
    monkeypatch.setattr(
        reading, "open_table", lambda table: opened.append(1) or open_table(table)
    )
    whole = run("fit", *given, time=as_column(days), **plan).results
    assert len(opened) == 1
    alone = run("cross_validate", *given, **plan).results
    assert len(opened) == 2
    pd.testing.assert_frame_equal(whole.view(pd.DataFrame), alone.view(pd.DataFrame))


@pytest.mark.parametrize("name", ["fit", "fit_pamir", "_validate_partition"])
def test_an_action_can_be_read_and_sent_to_a_worker(name):
    assert f"def {name}(" in action(name).source
    assert pickle.loads(pickle.dumps(action(name))).signature == action(name).signature
