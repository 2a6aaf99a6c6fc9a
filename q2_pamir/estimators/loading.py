"""A stored model, as a fitted estimator."""

from os import PathLike
from pathlib import Path

from ..errors import PAMIRError
from ..storage.model import HEADER, load_model
from .classes import PAMIRClassifier, PAMIRRegressor


def load(folder: str | PathLike[str]) -> PAMIRClassifier | PAMIRRegressor:
    """Read a model that `save` wrote, or that was exported from a PAMIRModel.

    Nothing in its files is run or unpickled.
    """
    if not (Path(folder) / HEADER).exists():
        raise PAMIRError(
            f"{folder} is not a folder with a {HEADER} in it. Give the folder that "
            "`save` wrote. For a .qza, give the folder that `qiime tools export` "
            "makes of it, or view the artifact as PAMIRClassifier or PAMIRRegressor."
        )
    model = load_model(Path(folder))
    kind = PAMIRRegressor if model.classes is None else PAMIRClassifier
    return kind._from_model(model)
