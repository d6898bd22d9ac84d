"""A diagnosis as tables, prose and plots."""
