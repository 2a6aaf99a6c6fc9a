"""Semantic types and their directory formats."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from q2_types.sample_data import SampleData
from qiime2.plugin import SemanticType, ValidationError, model

from ..storage import model as model_files
from ..storage import sample_data, validation
from ..storage.files import FormatError, read_header
from ..storage.sample_data import PREDICTIONS, TRAIT

PAMIRModel = SemanticType("PAMIRModel")
PAMIRValidation = SemanticType("PAMIRValidation")
PAMIRPredictions = SemanticType("PAMIRPredictions", variant_of=SampleData.field["type"])
PAMIRTrait = SemanticType("PAMIRTrait", variant_of=SampleData.field["type"])

_VERSIONS = {
    model_files.HEADER: model_files.VERSION,
    validation.HEADER: validation.VERSION,
    PREDICTIONS.header: PREDICTIONS.version,
    TRAIT.header: TRAIT.version,
}


def _validate(read: Callable[..., Any], *arguments: Any) -> None:
    try:
        read(*arguments)
    except FormatError as error:
        raise ValidationError(str(error)) from None


class PAMIRHeaderFormat(model.TextFileFormat):
    """Checked on its own, so that a newer version is named before its new files."""

    def _validate_(self, level: str) -> None:
        path = Path(str(self))
        _validate(read_header, path, _VERSIONS.get(path.name, 1))


class PAMIRTableFormat(model.TextFileFormat):
    def _validate_(self, level: str) -> None:
        """Leave the check to the directory, which knows the header."""


class PAMIRArrayFormat(model.BinaryFileFormat):
    def _validate_(self, level: str) -> None:
        """Leave the check to the directory, which knows the other shapes."""


class PAMIRModelDirFmt(model.DirectoryFormat):
    header = model.File(model_files.HEADER, format=PAMIRHeaderFormat)
    arrays = model.FileCollection(r"[a-z0-9-]+\.npy", format=PAMIRArrayFormat)

    @arrays.set_path_maker
    def array_path(self, name: str) -> str:
        return f"{name}.npy"

    def _validate_(self, level: str) -> None:
        _validate(model_files.load_model, Path(str(self)))


class PAMIRPredictionsDirFmt(model.DirectoryFormat):
    header = model.File(PREDICTIONS.header, format=PAMIRHeaderFormat)
    table = model.File(PREDICTIONS.table, format=PAMIRTableFormat)

    def _validate_(self, level: str) -> None:
        _validate(sample_data.load_predictions, Path(str(self)))


class PAMIRValidationDirFmt(model.DirectoryFormat):
    header = model.File(validation.HEADER, format=PAMIRHeaderFormat)
    table = model.File(validation.TABLE, format=PAMIRTableFormat)

    def _validate_(self, level: str) -> None:
        _validate(validation.load_validation, Path(str(self)))


class PAMIRTraitDirFmt(model.DirectoryFormat):
    header = model.File(TRAIT.header, format=PAMIRHeaderFormat)
    table = model.File(TRAIT.table, format=PAMIRTableFormat)

    def _validate_(self, level: str) -> None:
        _validate(sample_data.load_trait, Path(str(self)))


FILE_FORMATS = PAMIRHeaderFormat, PAMIRTableFormat, PAMIRArrayFormat
ARTIFACT_CLASSES = [
    (PAMIRModel, PAMIRModelDirFmt, "A fitted PAMIR model, as JSON and plain arrays."),
    (
        SampleData[PAMIRPredictions],
        PAMIRPredictionsDirFmt,
        "Each sample's predicted trait, with its uncertainty.",
    ),
    (
        PAMIRValidation,
        PAMIRValidationDirFmt,
        "Every out-of-fold prediction of a cross-validation.",
    ),
    (SampleData[PAMIRTrait], PAMIRTraitDirFmt, "The true trait of simulated samples."),
]
