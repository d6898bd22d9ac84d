"""Breaks in each entity's own slopes, at its own date."""
