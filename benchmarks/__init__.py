"""Monte Carlo evidence and timings. Run the modules from the root of the repository."""
