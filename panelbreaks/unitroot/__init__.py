"""Karavias and Tzavalis' unit root test for short panels with breaks."""
