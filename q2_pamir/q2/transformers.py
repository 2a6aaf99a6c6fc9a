"""Views of the plugin's formats. The framework reads the annotations."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
import qiime2

from ..errors import PAMIRError
from ..identity import stand_in
from ..model.record import Model
from ..storage.model import load_model, save_model
from ..storage.sample_data import (
    load_predictions,
    load_trait,
    save_predictions,
    save_trait,
)
from ..storage.validation import load_validation, save_validation
from ..validation.records import Validation
from .types import (
    PAMIRModelDirFmt,
    PAMIRPredictionsDirFmt,
    PAMIRTraitDirFmt,
    PAMIRValidationDirFmt,
)


def _estimator_transformers(name: str) -> list[Callable[[Any], Any]]:
    """Return the transformers to and from the estimator class `name`."""
    view: Any = stand_in("q2_pamir.estimators.classes", name)

    def read(directory: PAMIRModelDirFmt) -> view:
        from ..estimators import load

        estimator = load(str(directory))
        if type(estimator) != view:  # noqa: E721, as the two are only equal
            actual = type(estimator).__name__
            raise PAMIRError(
                f"This model is a {actual}, not a {name}. View it as that.",
                code="bad-argument",
            )
        return estimator

    def write(estimator: view) -> PAMIRModelDirFmt:
        directory = PAMIRModelDirFmt()
        estimator.save(str(directory))
        return directory

    return [read, write]


TRANSFORMERS: list[Callable[[Any], Any]] = [
    *_estimator_transformers("PAMIRClassifier"),
    *_estimator_transformers("PAMIRRegressor"),
]


def _transformer(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    TRANSFORMERS.append(function)
    return function


def _saved(directory: Any, save: Callable[[Any, Path], None], value: Any) -> Any:
    save(value, Path(str(directory)))
    return directory


@_transformer
def _write_model(model: Model) -> PAMIRModelDirFmt:
    return _saved(PAMIRModelDirFmt(), save_model, model)


@_transformer
def _read_model(directory: PAMIRModelDirFmt) -> Model:
    return load_model(Path(str(directory)))


@_transformer
def _write_predictions(frame: pd.DataFrame) -> PAMIRPredictionsDirFmt:
    return _saved(PAMIRPredictionsDirFmt(), save_predictions, frame)


@_transformer
def _read_predictions(directory: PAMIRPredictionsDirFmt) -> pd.DataFrame:
    return load_predictions(Path(str(directory)))


@_transformer
def _predictions_as_metadata(directory: PAMIRPredictionsDirFmt) -> qiime2.Metadata:
    return qiime2.Metadata(_read_predictions(directory))


@_transformer
def _write_validation(validation: Validation) -> PAMIRValidationDirFmt:
    return _saved(PAMIRValidationDirFmt(), save_validation, validation)


@_transformer
def _read_validation(directory: PAMIRValidationDirFmt) -> Validation:
    return load_validation(Path(str(directory)))


@_transformer
def _validation_as_frame(directory: PAMIRValidationDirFmt) -> pd.DataFrame:
    return _read_validation(directory).predictions


@_transformer
def _validation_as_metadata(directory: PAMIRValidationDirFmt) -> qiime2.Metadata:
    return qiime2.Metadata(_read_validation(directory).by_sample())


@_transformer
def _write_trait(trait: pd.Series) -> PAMIRTraitDirFmt:
    return _write_trait_frame(trait.to_frame(trait.name or "trait"))


@_transformer
def _write_trait_frame(columns: pd.DataFrame) -> PAMIRTraitDirFmt:
    return _saved(PAMIRTraitDirFmt(), save_trait, columns)


@_transformer
def _read_trait(directory: PAMIRTraitDirFmt) -> pd.Series:
    return _trait_as_frame(directory).iloc[:, 0]


@_transformer
def _trait_as_frame(directory: PAMIRTraitDirFmt) -> pd.DataFrame:
    return load_trait(Path(str(directory)))


@_transformer
def _trait_as_metadata(directory: PAMIRTraitDirFmt) -> qiime2.Metadata:
    return qiime2.Metadata(_trait_as_frame(directory))
