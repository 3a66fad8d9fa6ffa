"""arch's GJR-GARCH with skewed t, the standard that skvar is measured against."""

from typing import Any

import numpy as np
import pandas as pd
from arch import arch_model


def arch_gjr(percent: np.ndarray) -> Any:
    """The unfitted model, for returns in percent."""
    return arch_model(percent, o=1, dist="skewt", rescale=False)


def arch_walk_forward(
    returns: pd.Series, quantiles: tuple[float, ...], min_train: int, refit_every: int
) -> dict[float, pd.DataFrame]:
    """What `skvar.walk_forward` gives at each level, computed by arch alone."""
    percent = 100 * returns.to_numpy()
    pieces: dict[float, list[np.ndarray]] = {quantile: [] for quantile in quantiles}
    for start in range(min_train, len(percent), refit_every):
        model = arch_gjr(percent[: start + refit_every])
        fit = model.fit(last_obs=start, disp="off", show_warning=False)
        volatility = np.sqrt(fit.forecast(start=start - 1).variance.to_numpy()[:-1])
        shape = fit.params.to_numpy()[-2:]
        for quantile in quantiles:
            bound = model.distribution.ppf(quantile, shape)
            mean = model.distribution.partial_moment(1, bound, shape) / quantile
            pieces[quantile].append(-(fit.params["mu"] + volatility * [bound, mean]) / 100)
    realized = returns.iloc[min_train:]
    return {
        quantile: pd.DataFrame(np.vstack(parts), realized.index, ["VaR", "ES"]).assign(
            realized=realized
        )
        for quantile, parts in pieces.items()
    }
