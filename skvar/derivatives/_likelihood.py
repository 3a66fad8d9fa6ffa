"""Choosing a kernel by marginal likelihood.

The covariance is scale * (kernel + noise * I). The best scale has a closed form, and one
eigendecomposition gives the likelihood at every noise level, which leaves the kernel's own
parameters. A gradient search from a single start often stalls on a plateau, so length scales are
scanned first.
"""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize
from sklearn.gaussian_process.kernels import RBF, Kernel, Matern

from skvar.core._exceptions import SkvarWarning
from skvar.core._typing import Floats

# For inputs scaled to [-1, 1].
_LENGTHS = np.geomspace(0.04, 30, 14)
_BOUNDS = (0.01, 1000.0)
# Rounding alone acts as about this much noise for each row of a kernel matrix.
_ROUNDING = 5e-15
_NOISE_STEPS = np.geomspace(1, 1e15, 51)


class Trial(NamedTuple):
    """A kernel with its best noise, and minus twice the log likelihood, up to a constant."""

    deviance: float
    noise: float
    kernel: Kernel


def best_noise(spectrum: Floats, energy: Floats, level: float) -> tuple[float, float, float]:
    """The least deviance, with its noise and scale.

    `spectrum` holds the kernel matrix's eigenvalues, `energy` the targets' mean squares along its
    eigenvectors, and `level` its mean diagonal.
    """
    noises = level * _ROUNDING * len(spectrum) * _NOISE_STEPS
    variances = np.maximum(spectrum, 0) + noises[:, None]
    scales = np.maximum((1 / variances) @ energy / len(spectrum), 1e-300)
    deviances = len(spectrum) * np.log(scales) + np.log(variances).sum(axis=1)
    # A few rough values are as likely a rough function as noise. The tie goes to the function.
    best = (deviances + 1e-6 * np.log(_NOISE_STEPS)).argmin()
    return float(deviances[best]), float(noises[best]), float(scales[best])


def choose_kernel(points: Floats, targets: Floats, kernel: Kernel | None) -> Kernel:
    """The likeliest form of a user's kernel; by default, of an RBF and a Matérn 5/2."""
    if kernel is not None:
        trials = [_polish(_scan(_starts(kernel), points, targets), points, targets)]
    else:
        trials = [_best_of_family(smooth, points, targets) for smooth in (True, False)]
    return min(trials, key=lambda trial: trial.deviance).kernel


def warn_if_too_stiff(kernel: Kernel) -> None:
    """Warn of a length scale that is held above the width of the range: it is in other units."""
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


def _best_of_family(smooth: bool, points: Floats, targets: Floats) -> Trial:
    def make(length: float) -> Kernel:
        factors = points.shape[1]
        return default_kernel(smooth, length if factors == 1 else np.full(factors, length))

    best = _scan([make(length) for length in _LENGTHS], points, targets)
    if points.shape[1] > 1:
        return _polish(best, points, targets)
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


def _scan(kernels: Sequence[Kernel], points: Floats, targets: Floats) -> Trial:
    trials = []
    for kernel in kernels:
        spectrum, axes = np.linalg.eigh(kernel(points, points))
        energy = ((axes.T @ targets) ** 2).mean(axis=1)
        deviance, noise, _ = best_noise(spectrum, energy, max(spectrum.mean(), 1e-300))
        trials.append(Trial(deviance, noise, kernel))
    return min(trials, key=lambda trial: trial.deviance)


def _polish(start: Trial, points: Floats, targets: Floats) -> Trial:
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
        pull = linalg.cho_solve(factor, np.eye(count)) / count - weights @ weights.T / energy
        value = np.log(energy / targets.size) + 2 * np.log(np.diag(factor[0])).mean()
        return value, np.append(np.tensordot(pull, slopes), noise * np.trace(pull))

    level = max(kernel.diag(points).mean(), 1e-300)
    bounds = np.vstack([kernel.bounds, np.log([level * _ROUNDING * count, level * 100])])
    logs = np.append(kernel.theta, np.log(start.noise)).clip(*bounds.T)
    options = {"maxfun": 40, "ftol": 1e-4, "maxls": 6}
    found = optimize.minimize(deviance, logs, jac=True, bounds=bounds, options=options)
    return _scan([start.kernel, kernel.clone_with_theta(found.x[:-1])], points, targets)
