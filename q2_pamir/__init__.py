"""Predict a host trait from microbiome counts by inverse regression (PAMIR)."""

from typing import TYPE_CHECKING, Any

from .errors import PAMIRError, PAMIRWarning

if TYPE_CHECKING:
    from .estimators import PAMIRClassifier, PAMIRRegressor, load

__version__ = "2026.12.3"
__all__ = ["PAMIRClassifier", "PAMIRError", "PAMIRRegressor", "PAMIRWarning", "load"]


def __getattr__(name: str) -> Any:
    # Every `qiime` command imports this package, and must not pay for numba.
    if name in __all__:
        from . import estimators

        return getattr(estimators, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
