"""The warnings that skvar gives. Bad input raises a plain `ValueError`.

All derive from `SkvarWarning`, except `ConvergenceWarning`, which is scikit-learn's own.
"""

from sklearn.exceptions import ConvergenceWarning

from skvar.core._exceptions import (
    BoundWarning,
    DataWarning,
    ExtrapolationWarning,
    HistoryWarning,
    ImpossibleLossWarning,
    SkvarWarning,
    SmallSampleWarning,
    TargetWarning,
)

__all__ = [
    "BoundWarning",
    "ConvergenceWarning",
    "DataWarning",
    "ExtrapolationWarning",
    "HistoryWarning",
    "ImpossibleLossWarning",
    "SkvarWarning",
    "SmallSampleWarning",
    "TargetWarning",
]
