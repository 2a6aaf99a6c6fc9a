"""scikit-learn estimators. They need no QIIME 2."""

from .classes import PAMIRClassifier, PAMIRRegressor
from .loading import load

__all__ = ["PAMIRClassifier", "PAMIRRegressor", "load"]
