"""Risk of a weighted portfolio, and where it comes from."""
