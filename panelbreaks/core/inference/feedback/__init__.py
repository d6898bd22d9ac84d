"""Regressors that answer to earlier errors: a test for them, and the bias that they cause."""
