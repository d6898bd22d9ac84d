"""The delta test of slope homogeneity, and the mean-group estimator."""
