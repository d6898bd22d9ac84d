"""Tests of Granger non-causality."""
