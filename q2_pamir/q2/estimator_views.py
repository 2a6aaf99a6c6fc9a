"""A PAMIRModel as a fitted estimator, and back."""

from collections.abc import Callable
from typing import Any

from ..errors import PAMIRError
from ..identity import stand_in
from .types import PAMIRModelDirFmt


def estimator_transformers(name: str) -> list[Callable[[Any], Any]]:
    """Return the transformers to and from the estimator class `name`."""
    view: Any = stand_in("q2_pamir.estimators.classes", name)

    def read(directory: PAMIRModelDirFmt) -> view:
        from ..estimators import load

        estimator = load(str(directory))
        if type(estimator) != view:  # noqa: E721, as the two are only equal
            actual = type(estimator).__name__
            raise PAMIRError(
                f"This model is a {actual}, not a {name}. View it as that."
            )
        return estimator

    def write(estimator: view) -> PAMIRModelDirFmt:
        directory = PAMIRModelDirFmt()
        estimator.save(str(directory))
        return directory

    return [read, write]
