"""Prediction from trees kept as arrays."""

import numpy as np
from numpy.typing import NDArray

from skvar.core._jit import kernel, vector_kernel
from skvar.core._typing import Floats, Ints

# A forest stores one for each training row and tree, so they are kept small.
Nodes = NDArray[np.int32]


@kernel
def find_leaves(X: Floats, roots: Ints, feature: Ints, threshold: Floats, children: Ints) -> Nodes:
    """The node at which each row ends in each tree. A leaf has a negative feature."""
    leaves = np.empty((len(X), len(roots)), np.int32)
    for tree, root in enumerate(roots):
        for row in range(len(X)):
            node = root
            while feature[node] >= 0:
                node = children[node, int(X[row, feature[node]] > threshold[node])]
            leaves[row, tree] = node
    return leaves


@vector_kernel
def neighbour_tails(
    leaves: Nodes, known: Nodes, y: Floats, weights: Floats, mass: Floats, quantile: float
) -> Floats:
    """Each row's quantile and mean excess below it, under Meinshausen's weights.

    `known` holds the leaves of the training rows in ascending order of `y`, so the loop over
    them stops once it reaches `quantile`. `mass` is the training weight in each node.
    """
    count, trees = leaves.shape
    result = np.empty((2, count))
    share = np.empty(trees)
    for row in range(count):
        for tree in range(trees):
            share[tree] = 1 / (trees * mass[leaves[row, tree]])
        reached, excess, bound = 0.0, 0.0, y[0]
        for i in range(len(y)):
            weight = 0.0
            for tree in range(trees):
                weight += share[tree] * (known[i, tree] == leaves[row, tree])
            if weight > 0:
                excess += reached * (y[i] - bound)
                reached += weight * weights[i]
                bound = y[i]
                if reached >= quantile:
                    break
        result[0, row], result[1, row] = bound, excess
    return result
