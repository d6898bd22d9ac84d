"""Chen and Huang's tests for smoothly changing coefficients."""
