"""A Gaussian process, and the choice of its kernel by marginal likelihood.

The covariance is scale * (kernel + noise * I). The best scale has a closed form, and one
eigendecomposition gives the likelihood at every noise level. Only the kernel's own parameters need
a search. A gradient search from a single start often stalls, so length scales are scanned first.
"""

import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize
from sklearn.gaussian_process.kernels import RBF, Kernel, Matern

from skvar.core._exceptions import SkvarWarning
from skvar.core._typing import Floats, Ints
from skvar.derivatives._threads import serial_algebra

# The kernel is chosen on a sample of this many rows; the fit then uses them all.
_SEARCH_ROWS = 320
_MAX_BASIS = 1000
# Kernel entries computed at a time, so that they stay in cache.
_BLOCK = 2**15
# Length scales, for inputs scaled to [-1, 1].
_LENGTHS = np.geomspace(0.04, 30, 14)
_BOUNDS = (0.01, 1000.0)
# Rounding alone acts as about this much noise for each row of a kernel matrix.
_ROUNDING = 5e-15
_NOISE_STEPS = np.geomspace(1, 1e15, 51)


class GaussianProcess:
    """A constant plus a Gaussian process, fitted to `targets` at `points` in [-1, 1].

    Each column of `targets` is one output. The outputs share their points and their kernel.

    The posterior rests on a basis: the points that a pivoted Cholesky factorisation needs to
    reproduce the kernel matrix to rounding. Duplicates never enter it. Past 1,000 basis points
    this becomes the projected-process approximation, whose cost is linear in the rows.
    """

    def __init__(self, points: Floats, targets: Floats, kernel: Kernel | None = None) -> None:
        with serial_algebra() if len(points) <= _MAX_BASIS else nullcontext():
            self._fit(points, targets, kernel)

    def _fit(self, points: Floats, targets: Floats, kernel: Kernel | None) -> None:
        self.level = targets.mean(axis=0)
        residuals = targets - self.level
        size = float(np.abs(residuals).max()) or 1.0
        residuals = residuals / size
        sample = np.random.default_rng(0).permutation(len(points))[:_SEARCH_ROWS]
        chosen = _choose_kernel(points[sample], residuals[sample], kernel)
        # A default kernel is kept as plain numbers, so that skops has no foreign type to trust.
        self._kernel = chosen if kernel else (not isinstance(chosen, Matern), chosen.length_scale)

        prior = self._prior(points)
        pivots, factor = _pivoted_cholesky(self.kernel, points, prior)
        left, singular, right = np.linalg.svd(factor, full_matrices=False)
        along = left.T @ residuals
        spectrum, energy = np.zeros((2, len(points)))
        spectrum[: len(pivots)], energy[: len(pivots)] = singular**2, (along**2).mean(axis=1)
        energy[-1] += ((residuals - left @ along) ** 2).mean(axis=1).sum()
        _, noise, scale = _best_noise(spectrum, energy, prior.mean())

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

    def mean(self, points: Floats, outputs: Sequence[Ints] = ()) -> Floats:
        """The posterior mean at each point, summed over the outputs chosen for it, or the first."""
        kernel, result = self.kernel, np.empty(len(points))
        chosen = np.array(outputs) if outputs else np.zeros((1, len(points)), np.int64)
        for rows in self._blocks(len(points)):
            values = self.weights.T @ kernel(self.basis, points[rows])
            result[rows] = np.take_along_axis(values, chosen[:, rows], axis=0).sum(axis=0)
        return result + self.level[chosen].sum(axis=0)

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


class _KernelFit(NamedTuple):
    """A kernel with its best noise, and minus twice the log likelihood, up to a constant."""

    deviance: float
    noise: float
    kernel: Kernel


def _best_noise(spectrum: Floats, energy: Floats, level: float) -> tuple[float, float, float]:
    """The least deviance, with its noise and scale.

    `spectrum` holds the kernel matrix's eigenvalues, `energy` the targets' mean squares along its
    eigenvectors, and `level` its mean diagonal.
    """
    noises = level * _ROUNDING * len(spectrum) * _NOISE_STEPS
    variances = np.maximum(spectrum, 0) + noises[:, None]
    scales = np.maximum((1 / variances) @ energy / len(spectrum), 1e-300)
    deviances = len(spectrum) * np.log(scales) + np.log(variances).sum(axis=1)
    # With few points, noise and a rough function can be equally likely: prefer less noise.
    best = (deviances + 1e-6 * np.log(_NOISE_STEPS)).argmin()
    return float(deviances[best]), float(noises[best]), float(scales[best])


def _choose_kernel(points: Floats, targets: Floats, kernel: Kernel | None) -> Kernel:
    """The likeliest form of a user's kernel; by default, of an RBF and a Matérn 5/2."""
    if kernel is not None:
        fits = [_refine(_scan(_starts(kernel), points, targets), points, targets)]
    else:
        fits = [_best_of_family(smooth, points, targets) for smooth in (True, False)]
    return min(fits, key=lambda fit: fit.deviance).kernel


def warn_of_length_scale_units(kernel: Kernel) -> None:
    """Warn if a length scale cannot fall below 2, the width of the scaled training range."""
    values = kernel.get_params()
    for parameter in kernel.hyperparameters:
        least = values[parameter.name] if parameter.fixed else parameter.bounds[:, 0]
        if parameter.name.endswith("length_scale") and np.max(least) > 2:
            warnings.warn(
                f"The kernel's {parameter.name} cannot fall below {np.max(least):g}, but the "
                "kernel sees each factor scaled to [-1, 1], not in its own units.",
                SkvarWarning,
                stacklevel=3,
            )


def default_kernel(smooth: bool, lengths: float | Floats) -> Kernel:
    """An RBF, or else a Matérn 5/2."""
    return RBF(lengths, _BOUNDS) if smooth else Matern(lengths, _BOUNDS, nu=2.5)


def _best_of_family(smooth: bool, points: Floats, targets: Floats) -> _KernelFit:
    def make(length: float) -> Kernel:
        factors = points.shape[1]
        return default_kernel(smooth, length if factors == 1 else np.full(factors, length))

    best = _scan([make(length) for length in _LENGTHS], points, targets)
    if points.shape[1] > 1:
        return _refine(best, points, targets)
    nearby = best.kernel.length_scale * (_LENGTHS[1] / _LENGTHS[0]) ** np.linspace(-0.8, 0.8, 9)
    return _scan([make(length) for length in nearby], points, targets)


def _starts(kernel: Kernel) -> list[Kernel]:
    """A user's kernel as given, and with its free length scales set to each of the scan's."""
    free = [parameter for parameter in kernel.hyperparameters if not parameter.fixed]
    is_length = np.array(
        [p.name.endswith("length_scale") for p in free for _ in range(p.n_elements)], dtype=bool
    )
    if not is_length.any():
        return [kernel]
    thetas = [np.where(is_length, np.log(length), kernel.theta) for length in _LENGTHS]
    return [kernel, *(kernel.clone_with_theta(theta.clip(*kernel.bounds.T)) for theta in thetas)]


def _scan(kernels: Sequence[Kernel], points: Floats, targets: Floats) -> _KernelFit:
    fits = []
    for kernel in kernels:
        spectrum, axes = np.linalg.eigh(kernel(points, points))
        energy = ((axes.T @ targets) ** 2).mean(axis=1)
        deviance, noise, _ = _best_noise(spectrum, energy, max(spectrum.mean(), 1e-300))
        fits.append(_KernelFit(deviance, noise, kernel))
    return min(fits, key=lambda fit: fit.deviance)


def _refine(start: _KernelFit, points: Floats, targets: Floats) -> _KernelFit:
    """Follow the gradient from the best of a scan, and keep the result only if it is better."""
    if start.kernel.n_dims == 0:
        return start
    count = len(points)
    kernel = start.kernel.clone_with_theta(start.kernel.theta)

    def deviance(logs: Floats) -> tuple[float, Floats]:
        kernel.theta, noise = logs[:-1], np.exp(logs[-1])
        matrix, slopes = kernel(points, eval_gradient=True)
        try:
            factor = linalg.cho_factor(matrix + noise * np.eye(count), check_finite=False)
        except linalg.LinAlgError:
            return abs(start.deviance) / count + 1, np.zeros_like(logs)
        weights = linalg.cho_solve(factor, targets)
        energy = max(np.vdot(targets, weights), 1e-300)
        gradient = linalg.cho_solve(factor, np.eye(count)) / count - weights @ weights.T / energy
        value = np.log(energy / targets.size) + 2 * np.log(np.diag(factor[0])).mean()
        return value, np.append(np.tensordot(gradient, slopes), noise * np.trace(gradient))

    level = max(kernel.diag(points).mean(), 1e-300)
    bounds = np.vstack([kernel.bounds, np.log([level * _ROUNDING * count, level * 100])])
    logs = np.append(kernel.theta, np.log(start.noise)).clip(*bounds.T)
    options = {"maxfun": 40, "ftol": 1e-4, "maxls": 6}
    found = optimize.minimize(deviance, logs, jac=True, bounds=bounds, options=options)
    return _scan([start.kernel, kernel.clone_with_theta(found.x[:-1])], points, targets)
