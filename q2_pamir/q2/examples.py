"""Usage examples. They make their own data, and run as tests.

Each calls one action, because q2galaxy turns an example into that tool's test.
"""

from typing import Any

import qiime2
from qiime2.sdk import PluginManager


def _call(action: str, *inputs: Any, **parameters: Any) -> Any:
    return PluginManager().plugins["pamir"].actions[action](*inputs, **parameters)


def _cohort(seed: int) -> tuple[qiime2.Artifact, qiime2.Metadata]:
    table, trait = _call(
        "simulate", n_samples=60, n_features=40, n_classes=2, random_state=seed
    )
    return table, qiime2.Metadata(trait.view(qiime2.Metadata).to_dataframe())


def _trained(action: str, **parameters: Any) -> qiime2.Artifact:
    table, metadata = _cohort(0)
    return _call(action, table, metadata.get_column("trait"), **parameters)[0]


def _table(use: Any, seed: int = 0) -> Any:
    return use.init_artifact("table", lambda: _cohort(seed)[0])


def _column(use: Any, seed: int = 0) -> Any:
    metadata = use.init_metadata("metadata", lambda: _cohort(seed)[1])
    return use.get_metadata_column("column", "trait", metadata)


def _model(use: Any) -> Any:
    return use.init_artifact("model", lambda: _trained("fit_pamir"))


def _show(use: Any, action: str, outputs: dict[str, str], **inputs: Any) -> None:
    """Run `action`, and check that it gives `outputs` of these types."""
    results = use.action(
        use.UsageAction("pamir", action),
        use.UsageInputs(**inputs),
        use.UsageOutputNames(**{name: name for name in outputs}),
    )
    for result, semantic_type in zip(results, outputs.values(), strict=True):
        result.assert_output_type(semantic_type)


_FITTED = {"model": "PAMIRModel", "loadings": "FeatureData[Differential]"}
_RESULTS = {"results": "PAMIRValidation"}
_PAGE = {"visualization": "Visualization"}


def simulate(use: Any) -> None:
    outputs = {"table": "FeatureTable[Frequency]", "trait": "SampleData[PAMIRTrait]"}
    _show(use, "simulate", outputs, n_samples=60)


def fit_pamir(use: Any) -> None:
    _show(use, "fit_pamir", _FITTED, table=_table(use), metadata=_column(use))


def extract_effects(use: Any) -> None:
    outputs = {"effects": "FeatureData[Differential]"}
    _show(use, "extract_effects", outputs, model=_model(use))


def predict_pamir(use: Any) -> None:
    outputs = {"predictions": "SampleData[PAMIRPredictions]"}
    _show(use, "predict_pamir", outputs, table=_table(use, 1), model=_model(use))


def adapt(use: Any) -> None:
    site = {"table": _table(use, 1), "metadata": _column(use, 1)}
    _show(use, "adapt", {"adapted_model": "PAMIRModel"}, model=_model(use), **site)


def cross_validate(use: Any) -> None:
    study = {"table": _table(use), "metadata": _column(use)}
    _show(use, "cross_validate", _RESULTS, **study, repeats=1)


def fit(use: Any) -> None:
    pages = {"cv_plot": "Visualization", "loadings_plot": "Visualization"}
    study = {"table": _table(use), "metadata": _column(use)}
    _show(use, "fit", _FITTED | _RESULTS | pages, **study, repeats=1)


def plot_cv_error(use: Any) -> None:
    results = use.init_artifact(
        "results", lambda: _trained("cross_validate", repeats=1)
    )
    _show(use, "plot_cv_error", _PAGE, results=results)


def plot_loadings(use: Any) -> None:
    _show(use, "plot_loadings", _PAGE, model=_model(use))


def plot_predictions(use: Any) -> None:
    _show(use, "plot_predictions", _PAGE, table=_table(use, 1), model=_model(use))


def evaluate_predictions(use: Any) -> None:
    def predict() -> qiime2.Artifact:
        return _call("predict_pamir", _cohort(1)[0], _trained("fit_pamir"))[0]

    predictions = use.init_artifact("predictions", predict)
    truth = _column(use, 1)
    _show(use, "evaluate_predictions", _PAGE, predictions=predictions, metadata=truth)
