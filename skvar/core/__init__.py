"""The contract that every estimator shares. Private."""
