"""scikit-learn estimators for categorical sequences and tables."""

from sklearn_seq import metrics
from sklearn_seq.apfa import APFADensity
from sklearn_seq.meta import APFAClassifier

__version__ = "0.1.0"

__all__ = ["APFAClassifier", "APFADensity", "metrics"]
