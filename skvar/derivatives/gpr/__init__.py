"""Revaluation by Gaussian process regression (GPR): price a few points, and learn the rest."""
