"""The estimators that the paper compares GN-ULS with."""
