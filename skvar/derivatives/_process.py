"""A Gaussian process with several outputs, which share their inputs and their kernel."""

from functools import cache

import numpy as np
from scipy import linalg
from sklearn.gaussian_process.kernels import Kernel, Matern
from threadpoolctl import ThreadpoolController

from skvar.core._typing import Floats, Ints
from skvar.derivatives._likelihood import best_noise, choose_kernel, default_kernel

# The kernel is chosen on a sample of this many rows; the fit then uses them all.
_SEARCH_ROWS = 320
_MAX_BASIS = 1000
# Kernel entries computed at a time, so that they stay in cache.
_BLOCK = 2**15

_thread_pools = cache(ThreadpoolController)


class Process:
    """A constant plus a Gaussian process, fitted to `targets` at `points` in [-1, 1].

    The posterior rests on a basis: the points that a pivoted Cholesky factorisation needs to
    reproduce the kernel matrix to rounding. Duplicates never enter it. Past 1,000 basis points
    this becomes the projected-process approximation, whose cost is linear in the rows.
    """

    def __init__(self, points: Floats, targets: Floats, kernel: Kernel | None = None) -> None:
        # On small matrices the thread pools of NumPy and SciPy only get in each other's way.
        with _thread_pools().limit(limits=1 if len(points) <= _MAX_BASIS else None):
            self._fit(points, targets, kernel)

    def _fit(self, points: Floats, targets: Floats, kernel: Kernel | None) -> None:
        self.level = targets.mean(axis=0)
        residuals = targets - self.level
        size = float(np.abs(residuals).max()) or 1.0
        residuals = residuals / size
        sample = np.random.default_rng(0).permutation(len(points))[:_SEARCH_ROWS]
        chosen = choose_kernel(points[sample], residuals[sample], kernel)
        # A default kernel is kept as plain numbers, so that skops has no foreign type to trust.
        self._kernel = chosen if kernel else (not isinstance(chosen, Matern), chosen.length_scale)

        prior = self._prior(points)
        pivots, factor = _pivoted_cholesky(self.kernel, points, prior)
        left, singular, right = np.linalg.svd(factor, full_matrices=False)
        along = left.T @ residuals
        spectrum, energy = np.zeros((2, len(points)))
        spectrum[: len(pivots)], energy[: len(pivots)] = singular**2, (along**2).mean(axis=1)
        energy[-1] += ((residuals - left @ along) ** 2).mean(axis=1).sum()
        _, noise, scale = best_noise(spectrum, energy, prior.mean())

        axes = linalg.solve_triangular(factor[pivots], right.T, lower=True, trans="T")
        self.basis = points[pivots]
        self.weights = size * axes @ ((singular / (singular**2 + noise))[:, None] * along)
        self.whitener = axes * (singular / np.sqrt(singular**2 + noise))
        self.amplitude, self.noise = size * float(np.sqrt(scale)), noise

    @property
    def kernel(self) -> Kernel:
        """The fitted kernel, without its overall scale."""
        return self._kernel if isinstance(self._kernel, Kernel) else default_kernel(*self._kernel)

    def _prior(self, points: Floats) -> Floats:
        """The kernel's diagonal, less any white noise in it: noise is estimated apart."""
        variances = self.kernel.diag(points)
        return variances - (variances[0] - self.kernel(points[:1], points[:1])[0, 0])

    def _blocks(self, count: int) -> list[slice]:
        rows = max(_BLOCK // len(self.basis), 256)
        return [slice(start, start + rows) for start in range(0, count, rows)]

    def mean(self, points: Floats, outputs: Ints | None = None) -> Floats:
        """The posterior mean at each point, of the output chosen for it or else the first."""
        kernel, result = self.kernel, np.empty(len(points))
        for rows in self._blocks(len(points)):
            values = self.weights.T @ kernel(self.basis, points[rows])
            result[rows] = values[
                0 if outputs is None else (outputs[rows], np.arange(values.shape[1]))
            ]
        return result + self.level[0 if outputs is None else outputs]

    def std(self, points: Floats) -> Floats:
        """The posterior standard deviation at each point, with the noise in the targets."""
        variances = self._prior(points)
        for rows in self._blocks(len(points)):
            known = self.kernel(points[rows], self.basis) @ self.whitener
            variances[rows] -= np.einsum("ij,ij->i", known, known)
        return self.amplitude * np.sqrt(variances.clip(0) + self.noise)


def _pivoted_cholesky(kernel: Kernel, points: Floats, prior: Floats) -> tuple[list[int], Floats]:
    """The pivots, and a factor F such that F Fᵀ is the kernel matrix."""
    if not prior.max() > 0:
        raise ValueError(f"The kernel {kernel} gives no variance beyond noise.")
    factor = np.zeros((min(len(points), _MAX_BASIS), len(points)))
    unexplained = prior.copy()
    pivots: list[int] = []
    for rank in range(len(factor)):
        pivot = int(unexplained.argmax())
        if unexplained[pivot] <= 1e-14 * prior.max():
            break
        row = kernel(points[pivot, None], points)[0] - factor[:rank, pivot] @ factor[:rank]
        factor[rank] = row / np.sqrt(unexplained[pivot])
        factor[rank, pivots], factor[rank, pivot] = 0.0, np.sqrt(unexplained[pivot])
        unexplained -= factor[rank] ** 2
        pivots.append(pivot)
    return pivots, factor[: len(pivots)].T
