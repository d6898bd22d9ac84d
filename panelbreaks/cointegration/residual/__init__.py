"""The tests for a unit root in the residuals of a regression in levels."""
