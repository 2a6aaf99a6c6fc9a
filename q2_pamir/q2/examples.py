"""Usage examples. They make their own data, and run as tests."""

from typing import Any


def _run(use: Any, action: str, outputs: dict[str, str], **inputs: Any) -> Any:
    return use.action(
        use.UsageAction("pamir", action),
        use.UsageInputs(**inputs),
        use.UsageOutputNames(**outputs),
    )


def _named(*outputs: str) -> dict[str, str]:
    return {name: name for name in outputs}


def _cohort(use: Any, prefix: str = "", seed: int = 0) -> tuple[Any, Any]:
    """Return a simulated table, and its trait as a metadata column."""
    table, trait = _run(
        use, "simulate", {"table": f"{prefix}table", "trait": f"{prefix}trait"},
        n_samples=60, n_features=40, n_classes=2, random_state=seed,
    )  # fmt: skip
    metadata = use.view_as_metadata(f"{prefix}metadata", trait)
    return table, use.get_metadata_column(f"{prefix}column", "trait", metadata)


def simulate(use: Any) -> None:
    table, trait = _run(use, "simulate", _named("table", "trait"), n_samples=60)
    table.assert_output_type("FeatureTable[Frequency]")
    trait.assert_output_type("SampleData[PAMIRTrait]")


def fit_pamir(use: Any) -> Any:
    table, column = _cohort(use)
    model, loadings = _run(
        use, "fit_pamir", _named("model", "loadings"), table=table, metadata=column
    )
    loadings.assert_output_type("FeatureData[Differential]")
    return model


def predict_pamir(use: Any) -> tuple[Any, Any]:
    model = fit_pamir(use)
    table, column = _cohort(use, "new_", seed=1)
    (predictions,) = _run(
        use, "predict_pamir", _named("predictions"), table=table, model=model
    )
    predictions.assert_output_type("SampleData[PAMIRPredictions]")
    return predictions, column


def cross_validate(use: Any) -> Any:
    table, column = _cohort(use)
    (results,) = _run(
        use, "cross_validate", _named("results"),
        table=table, metadata=column, cv=3, repeats=1,
    )  # fmt: skip
    results.assert_output_type("PAMIRValidation")
    return results


def _view(use: Any, action: str, **inputs: Any) -> None:
    (page,) = _run(use, action, {"visualization": "report"}, **inputs)
    page.assert_output_type("Visualization")


def plot_cv_error(use: Any) -> None:
    _view(use, "plot_cv_error", results=cross_validate(use))


def plot_loadings(use: Any) -> None:
    _view(use, "plot_loadings", model=fit_pamir(use))


def evaluate_predictions(use: Any) -> None:
    predictions, column = predict_pamir(use)
    _view(use, "evaluate_predictions", predictions=predictions, metadata=column)


def fit(use: Any) -> None:
    table, column = _cohort(use)
    outputs = _named("model", "loadings", "results", "cv_plot", "loadings_plot")
    model, *_ = _run(use, "fit", outputs, table=table, metadata=column, repeats=1)
    model.assert_output_type("PAMIRModel")
