"""The surface that release 0.1.0 fitted. It is only read from stored pricers, never made."""

import numpy as np

from skvar.core._typing import Bools, Floats
from skvar.derivatives._black_scholes import State
from skvar.derivatives.gpr._gaussian_process import GaussianProcess
from skvar.derivatives.gpr._surfaces import Surface
from skvar.derivatives.gpr._training_range import STEP


class OldSurface(Surface):
    """One process, with an output for each stretch of spot between `barriers`.

    `bends` holds a quantity and a plane for each American exercise boundary. The square of the
    plane's positive part was taken out of the values before the fit.
    """

    process: GaussianProcess
    barriers: Floats
    bends: list[tuple[float, Floats]]
    step = STEP

    @property
    def processes(self) -> list[GaussianProcess]:  # type: ignore[override]
        return [self.process]

    @property
    def has_boundary(self) -> bool:  # type: ignore[override]
        return bool(self.bends)

    def _learnt(self, state: State, watched: State) -> Floats:
        points = self._points(state)
        value = self.process.mean(points, [np.searchsorted(self.barriers, watched.spot)])
        for quantity, plane in self.bends:
            value += quantity * np.maximum(plane[0] + np.dot(points, plane[1:]), 0) ** 2
        return value

    def outside(self, state: State) -> Bools:
        """It never learnt paths, so a barrier that is touched on the way is outside too."""
        outside = super().outside(state)
        for position in self.positions:
            if side := position.side:
                touched = side * (state.extreme(side) - position.barrier) <= 0
                outside |= touched & (side * (state.spot - position.barrier) > 0)
        return outside
