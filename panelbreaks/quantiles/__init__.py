"""Slopes across the distribution of the outcome (Machado and Santos Silva 2019)."""
