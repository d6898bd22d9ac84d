"""Slopes that change where a variable crosses a threshold (Hansen 1999)."""
