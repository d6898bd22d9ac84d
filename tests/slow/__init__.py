"""Slow twins of the statistics, written from the papers with loops and dense matrices."""
