"""scikit-learn estimators. They need no QIIME 2."""

from .classes import PAMIRClassifier, PAMIRRegressor

__all__ = ["PAMIRClassifier", "PAMIRRegressor"]
