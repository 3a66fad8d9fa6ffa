import numpy as np
import pandas as pd
import pytest

from skvar.evaluation import explain_exceptions
from skvar.evaluation._explain import _conditions, _out_of_sample
from tests.support import garch_returns

DATES = pd.bdate_range("2010-01-04", periods=2500)
NOISE = pd.Series(np.random.default_rng(1).normal(size=2500), index=DATES)


def test_a_var_that_ignores_volatility_has_a_blind_spot():
    returns = garch_returns(4000)
    found = explain_exceptions(returns, -returns.quantile(0.05))
    assert found.result == "blind spot"
    assert "volatility" in found.drivers.index[0]
    assert found.drivers["rate_high"].iloc[0] > 2 * found.drivers["rate_low"].iloc[0]


def test_exceptions_of_a_correct_var_are_bad_luck():
    found = explain_exceptions(NOISE, 1.645)
    assert found.result == "bad luck"
    assert found.auc == pytest.approx(0.5, abs=0.1)


def test_weekend_risk_is_named():
    found = explain_exceptions(NOISE * np.where(DATES.day_of_week == 0, 2.0, 1.0), 2.0)
    assert found.result == "blind spot"
    assert "“days since last close” is high" in found.verdict


def test_a_condition_counts_only_if_it_was_known_beforehand():
    same_day = explain_exceptions(NOISE, 1.645, conditions=NOISE.rename("tip"))
    day_before = explain_exceptions(NOISE, 1.645, conditions=NOISE.shift(-1).rename("tip"))
    assert same_day.result == "bad luck"
    assert (day_before.drivers.index[0], round(day_before.auc, 1)) == ("tip", 1.0)


@pytest.mark.parametrize("horizon", [1, 10])
def test_the_future_changes_no_earlier_score(horizon):
    def scores(realized):
        known = _conditions(realized, pd.Series(1.645, DATES), horizon, None)
        return _out_of_sample(known, (realized < -1.645).to_numpy(), horizon)

    before, after = scores(NOISE), scores(NOISE.mask(DATES[-1000] <= DATES, 3 * NOISE))
    np.testing.assert_array_equal(before[: horizon - 1000], after[: horizon - 1000])
    assert (before[horizon - 1000] != after[horizon - 1000]).any()


@pytest.mark.parametrize("realized", [NOISE[:250], NOISE[:5], 0 * NOISE, 0 * NOISE - 9])
def test_too_little_to_learn_from_is_said(realized):
    found = explain_exceptions(realized, 2.6)
    assert found.result == "untested"
    assert found.verdict.startswith("Not computed")


def test_conditions_on_other_rows_are_refused():
    with pytest.raises(ValueError, match="same rows"):
        explain_exceptions(NOISE, 1.645, conditions=NOISE.shift(1, freq="B"))
