"""A Gaussian process on a grid, whose kernel is a product with one term for each factor.

Such a process splits into small problems, one along each axis (Saatçi, 2012). Grids of one size
have the same nodes, so their kernel matrices are decomposed once and serve every underlying. This
makes the choice of a kernel by marginal likelihood nearly free.
"""

import math
import operator
from collections.abc import Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
from sklearn.gaussian_process.kernels import Kernel

from skvar.core._typing import Floats, Ints
from skvar.derivatives.gpr._gaussian_process import default_kernel
from skvar.derivatives.gpr._training_range import COARSE, axis_nodes

# Length scales: for a coarse axis in its own units, for a fine one in gaps between its nodes.
_LENGTHS = np.geomspace(0.1, 30, 48)
_SMOOTH_GAPS, _ROUGH_GAPS = (1.5, 2.1, 3.0, 4.5), (6.0, 24.0)
# Prices are exact, so the only noise is rounding: about this much for each row of a kernel matrix.
_ROUNDING = 5e-16
# So few nodes would let a very long kernel pass off part of the shape as rounding.
_FEW_NODES = 8
# Predictions reach this far, a little past the nodes, for the bumps of the Greeks.
_EDGE = 1.05
# The order of the differences that judge whether a grid can follow a function.
_ORDER = 10


class GridProcess:
    """A process fitted to `values`, which has an axis of outputs and then one for each factor.

    It has the methods of `GaussianProcess`. Each line of the grid has its own constant mean.
    """

    def __init__(self, values: Floats) -> None:
        self.values = values
        # For each factor: whether its kernel is an RBF, its length scale, noise and amplitude.
        self.axes = [_likeliest(np.moveaxis(values, axis, 0)) for axis in range(1, values.ndim)]

    @property
    def kernel(self) -> Kernel:
        """The fitted kernel, without its overall scale."""
        own = np.eye(len(self.axes), dtype=bool)
        terms = [
            default_kernel(smooth, length if len(own) == 1 else np.where(mask, length, np.inf))
            for mask, (smooth, length, _, _) in zip(own, self.axes, strict=True)
        ]
        return reduce(operator.mul, terms)

    def _bases(self) -> list["_Basis"]:
        sizes = self.values.shape[1:]
        return [_basis(size, *axis[:3]) for size, axis in zip(sizes, self.axes, strict=True)]

    def mean(self, points: Floats, outputs: Sequence[Ints]) -> Floats:
        """The posterior mean at each point, summed over the outputs chosen for it."""
        from skvar.solvers._table_lookup import look_up, rows_at

        first, *others = self._bases()
        weights = self.values
        for basis in (first, *others):
            weights = np.tensordot(weights, basis.analysis, (1, 1))
        tables = first.table @ weights.reshape(*weights.shape[:2], -1)
        places, mixes = first.places(points[:, 0]), np.ones((len(points), 1))
        for column, basis in enumerate(others, start=1):
            terms = rows_at(basis.table, basis.places(points[:, column]))
            if column > 1:
                terms = (mixes[:, :, None] * terms[:, None]).reshape(len(terms), -1)
            mixes = terms
        return np.sum([look_up(tables, which, places, mixes) for which in outputs], axis=0)

    def std(self, points: Floats) -> Floats:
        """The posterior standard deviation at each point: the variances along the axes add up."""
        variance = np.zeros(len(points))
        for column, basis, axis in zip(points.T, self._bases(), self.axes, strict=True):
            rows = np.arange(len(basis.variances))
            variance += axis[3] ** 2 * np.interp(basis.places(column), rows, basis.variances)
        return np.sqrt(variance)


def grid_errors(values: Floats) -> Floats:
    """For each function on a grid, about how far it may stray from a smooth curve between nodes.

    High differences of a function vanish where the nodes are close enough to follow it. At a kink,
    or a bend narrower than a gap, they are as large as the error.
    """
    errors = np.zeros(len(values))
    for size in values.shape[1:]:
        # Each round moves the next factor's axis to the end.
        values = np.moveaxis(values, 1, -1)
        differences = values.reshape(-1, size) @ _differences(size).T
        errors += np.abs(differences).reshape(len(values), -1).max(axis=1)
    return errors


@lru_cache(maxsize=32)
def _differences(size: int) -> Floats:
    """Rows of divided differences over neighbouring nodes, each with absolute sum 1."""
    nodes, span = axis_nodes(size), min(size, _ORDER + 1)
    rows = np.zeros((size - span + 1, size))
    for start, row in enumerate(rows):
        near = nodes[start : start + span]
        weights = 1 / (near[:, None] - near + np.eye(span)).prod(axis=1)
        row[start : start + span] = weights / np.abs(weights).sum()
    return rows


def _covariances(smooth: bool, length: float, points: Floats, nodes: Floats) -> Floats:
    """An RBF or a Matérn 5/2 in one dimension, with a row for each node."""
    distances = np.subtract.outer(nodes / length, points / length)
    if smooth:
        # The cap avoids subnormal numbers, which are slow.
        return np.exp(-0.5 * np.minimum(distances**2, 400))
    scaled = np.minimum(math.sqrt(5) * np.abs(distances), 200)
    return (1 + scaled * (1 + scaled / 3)) * np.exp(-scaled)


class _Candidates(NamedTuple):
    """Kernels for an axis, with the eigenvectors and eigenvalues of their matrices."""

    kernels: list[tuple[bool, float]]
    vectors: Floats
    variances: Floats
    log_determinants: Floats


@lru_cache(maxsize=16)
def _candidates(size: int) -> _Candidates:
    if size <= COARSE:
        kernels = [(smooth, float(length)) for smooth in (True, False) for length in _LENGTHS]
    else:
        families = (True, _SMOOTH_GAPS), (False, _ROUGH_GAPS)
        kernels = [(smooth, gaps * 2 / size) for smooth, choices in families for gaps in choices]
    nodes, noise = axis_nodes(size), _ROUNDING * size
    spectra, vectors = np.linalg.eigh([_covariances(*kernel, nodes, nodes) for kernel in kernels])
    variances = spectra.clip(0) + noise
    log_determinants = np.log(variances).sum(axis=1)
    if size <= _FEW_NODES:
        log_determinants[spectra[:, 0] < 100 * noise] = np.inf
    vectors = np.ascontiguousarray(vectors.transpose(0, 2, 1))
    return _Candidates(kernels, vectors, variances, log_determinants)


def _likeliest(lines: Floats) -> tuple[bool, float, float, float]:
    """The kernel, noise and amplitude under which the lines along the first axis are likeliest."""
    size, options = len(lines), _candidates(len(lines))
    lines = (lines - lines.mean(axis=0)).reshape(size, -1)
    unit = float(np.abs(lines).max()) or 1.0
    along = options.vectors.reshape(-1, size) @ (lines / unit)
    energy = np.einsum("ij,ij->i", along, along).reshape(-1, size) / lines.shape[1]
    scales = np.maximum((energy / options.variances).mean(axis=1), 1e-300)
    best = int((size * np.log(scales) + options.log_determinants).argmin())
    return *options.kernels[best], _ROUNDING * size, unit * math.sqrt(scales[best])


class _Basis:
    """One axis in the eigenvectors of its kernel matrix, where rounding errors stay small.

    `analysis` turns the values on a line into weights: its mean, and then one for each eigenvector.
    `table` holds what each weight multiplies, and `variances` the posterior variance, on a fine and
    even lattice. Reading them off there is quicker than the kernel, whatever the number of nodes.
    """

    def __init__(self, size: int, smooth: bool, length: float, noise: float) -> None:
        nodes, lattice = axis_nodes(size), np.linspace(-_EDGE, _EDGE, max(4 * size, 256))
        spectrum, vectors = np.linalg.eigh(_covariances(smooth, length, nodes, nodes))
        spectrum = spectrum.clip(0) + noise
        terms = _covariances(smooth, length, lattice, nodes).T @ (vectors / spectrum)
        self.analysis = np.vstack([np.full(size, 1 / size), (vectors - vectors.mean(axis=0)).T])
        self.table = np.ascontiguousarray(np.column_stack([np.ones(len(lattice)), terms]))
        self.variances = (1 - terms**2 @ spectrum).clip(0) + noise

    def places(self, points: Floats) -> Floats:
        """Where points lie on the lattice, in rows."""
        return (points.clip(-_EDGE, _EDGE) + _EDGE) * ((len(self.table) - 1) / (2 * _EDGE))


_basis = lru_cache(maxsize=128)(_Basis)
