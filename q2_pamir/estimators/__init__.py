"""scikit-learn estimators. They need no QIIME 2."""

from .classes import PAMIRClassifier, PAMIRRegressor, load

__all__ = ["PAMIRClassifier", "PAMIRRegressor", "load"]
