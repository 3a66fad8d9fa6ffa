"""Fitting and asking the models that a wrapper holds."""

import warnings
from typing import Any

import numpy as np

from skvar.core._exceptions import TargetWarning
from skvar.core._reach import configured, predict_risk, start_warm
from skvar.core._rows import Rows
from skvar.core._typing import Floats


def member_for(owner: Any, template: Any, previous: Any, **settings: Any) -> Any:
    """A clone of `template` to fit, or the previous member while `owner` is being walked forward."""
    if not owner._keeps_members:
        return configured(template, **settings)
    return previous if previous is not None else start_warm(configured(template, **settings))


def fit_member(member: Any, X: Any, y: Floats) -> Any:
    """Fit a member on data whose target the wrapper has checked already."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TargetWarning)
        return member.fit(X, y)


def member_tail(member: Any, rows: Rows, values: Floats | None = None) -> Floats:
    """A member's quantiles and tail means, as two lines."""
    return -np.asarray(predict_risk(member, rows.labelled(values))).T
