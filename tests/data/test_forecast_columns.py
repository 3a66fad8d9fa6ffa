import pytest

from skvar.data._forecast_columns import role, stated_quantile


@pytest.mark.parametrize(
    ("name", "kind", "quantile"),
    [
        ("VaR 99%", "var", 0.01),
        ("Value-at-Risk (1d, 95%)", "var", 0.05),
        ("garchVaR_97_5", "var", 0.025),
        ("var_0.01", "var", 0.01),
        ("VaR 95.0", "var", 0.05),
        ("VaR_0.950", "var", 0.05),
        ("VaR_95_5d", "var", 0.05),
        ("VaR_97_5_desk", "var", 0.025),
        ("var_ewma_0.94", "var", None),
        ("VaR_hs_250", "var", None),
        ("CVaR975", "es", 0.025),
        ("Expected Shortfall", "es", None),
        ("Actual P/L", "pnl", None),
        ("Profit & Loss", "pnl", None),
        ("variance", None, None),
        ("VaR limit", None, None),
    ],
)
def test_column_names(name, kind, quantile):
    assert (role(name), stated_quantile(name)) == (kind, quantile)
