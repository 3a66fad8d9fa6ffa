"""What the quantile tree and forest share: scikit-learn grows the trees, and arrays keep them."""

from typing import Any

import numpy as np
from scipy import special

from skvar.core._base import RiskEstimator
from skvar.core._jit import as_kernel_array
from skvar.core._sklearn import COUNT
from skvar.core._typing import Floats
from skvar.models._ranks import find_cuts, to_ranks
from skvar.solvers._trees import Nodes, find_leaves


def split_targets(y: Floats, quantile: float, weights: Floats) -> Floats:
    """Scores whose means differ where the level, the spread or the tail of `y` does.

    Splits on `y` itself would follow its mean, which says next to nothing about a return's risk.
    The scores come from ranks, so one crash cannot claim a split.
    """
    rank = np.searchsorted(find_cuts(y), y)
    mass = np.bincount(rank, weights)
    normal = special.ndtri(((np.cumsum(mass) - mass / 2) / mass.sum()).clip(1e-12, 1 - 1e-12))[rank]
    outward = -normal if quantile <= 0.5 else normal
    # A tenth of the rows show the tail; the few beyond a far quantile would give noisy splits.
    edge = -special.ndtri(max(min(quantile, 1 - quantile), 0.1))
    scores = np.column_stack([normal, np.abs(normal), np.maximum(outward - edge, 0)])
    spread = scores.std(axis=0)
    return scores / np.where(spread > 1e-9, spread, 1.0)


class PartitionEstimator(RiskEstimator):
    """A model made of trees. Their nodes are numbered through, one tree after another."""

    _parameter_constraints = {
        **RiskEstimator._parameter_constraints,
        "max_depth": [COUNT, None],
        "min_samples_leaf": [COUNT, None],
        "random_state": ["random_state"],
    }

    def _grow(self, grower: Any, X: Floats, y: Floats, weights: Floats) -> Nodes:
        """Fit a scikit-learn tree or forest, keep its splits, and return the leaves of `X`."""
        cuts = [find_cuts(column) for column in X.T]
        scores = split_targets(y, self.quantile, weights)
        grower.fit(to_ranks(X, cuts), scores, sample_weight=weights if np.ptp(weights) else None)
        trees = [member.tree_ for member in getattr(grower, "estimators_", [grower])]
        sizes = [tree.node_count for tree in trees]
        self.roots_ = np.cumsum([0, *sizes[:-1]])
        self.feature_ = np.concatenate([tree.feature for tree in trees]).astype(np.int64)
        children = [np.column_stack([tree.children_left, tree.children_right]) for tree in trees]
        self.children_ = np.concatenate(children) + np.repeat(self.roots_, sizes)[:, None]
        self.children_[self.feature_ < 0] = -1
        ranks = np.concatenate([tree.threshold for tree in trees]).astype(np.int64)
        self.threshold_ = np.zeros(len(ranks))
        for feature, points in enumerate(cuts):
            self.threshold_[self.feature_ == feature] = points[ranks[self.feature_ == feature]]
        self.feature_importances_ = grower.feature_importances_
        return self._leaves(X)

    def _leaves(self, X: Floats) -> Nodes:
        """The leaf of each row in each tree."""
        return find_leaves(
            as_kernel_array(X), self.roots_, self.feature_, self.threshold_, self.children_
        )
