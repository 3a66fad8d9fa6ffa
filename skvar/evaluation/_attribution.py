"""Basel's profit and loss attribution test (MAR32)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from skvar.core._checks import check_sample
from skvar.core._frames import as_series

_VERDICTS = {
    "green": "The risk model's P&L tracks full revaluation.",
    "amber": "The risk model's P&L tracks full revaluation only loosely.",
    "red": "The risk model's P&L does not track full revaluation.",
}


@dataclass(frozen=True)
class AttributionResult:
    """The result of `pnl_attribution`.

    Attributes
    ----------
    spearman : float
        Spearman's rank correlation between the two P&Ls.
    ks : float
        The Kolmogorov-Smirnov distance between their distributions.
    observations : int
        The number of rows.
    """

    spearman: float
    ks: float
    observations: int

    @property
    def spearman_zone(self) -> str:
        """Green above 0.80, red below 0.70."""
        return "green" if self.spearman > 0.8 else "red" if self.spearman < 0.7 else "amber"

    @property
    def ks_zone(self) -> str:
        """Green below 0.09, red above 0.12."""
        return "green" if self.ks < 0.09 else "red" if self.ks > 0.12 else "amber"

    @property
    def zone(self) -> str:
        """The worse of the two: "green", "amber" or "red"."""
        return max(self.spearman_zone, self.ks_zone, key=list(_VERDICTS).index)

    @property
    def verdict(self) -> str:
        """The zone in words."""
        return _VERDICTS[self.zone]


def pnl_attribution(hypothetical: Any, theoretical: Any) -> AttributionResult:
    """Test whether a risk model's P&L tracks full revaluation.

    Every row given is used. Basel's thresholds are meant for the last 250 days.

    Parameters
    ----------
    hypothetical : array-like
        The P&L by full revaluation.
    theoretical : array-like
        The risk model's P&L for the same rows.

    Returns
    -------
    AttributionResult
        Both statistics and their zones.

    References
    ----------
    Basel Committee on Banking Supervision (2019). Minimum capital requirements for market risk,
    chapter MAR32: backtesting and P&L attribution test requirements.

    Examples
    --------
    >>> import numpy as np
    >>> full = np.random.default_rng(0).normal(size=250)
    >>> pnl_attribution(full, 1.02 * full).zone, pnl_attribution(full, 2 * full).zone
    ('green', 'red')
    """
    hypothetical, theoretical = as_series(hypothetical), as_series(theoretical)
    full = check_sample(hypothetical, "hypothetical")
    model = check_sample(theoretical, "theoretical")
    if len(full) != len(model):
        raise ValueError(f"hypothetical has {len(full)} rows but theoretical has {len(model)}.")
    labelled = hasattr(hypothetical, "iloc") and hasattr(theoretical, "iloc")
    if labelled and not hypothetical.index.equals(theoretical.index):
        raise ValueError("hypothetical and theoretical have different indexes. Align them.")
    for name, values in (("hypothetical", full), ("theoretical", model)):
        if np.ptp(values) == 0:
            raise ValueError(f"{name} P&L never changes, so it has no rank correlation.")
    # Whole counts, so that a distance of exactly 30 in 250 is not pushed over 0.12 by rounding.
    both = np.concatenate([full, model])
    below_full, below_model = (np.sort(x).searchsorted(both, "right") for x in (full, model))
    distance = int(np.abs(below_full - below_model).max()) / len(full)
    return AttributionResult(float(stats.spearmanr(full, model).statistic), distance, len(full))
