"""The estimators, one in each file, and what they share. Import them from `skvar`."""
