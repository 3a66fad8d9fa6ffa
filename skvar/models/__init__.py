"""The estimators, one a file. Import them from `skvar`."""
