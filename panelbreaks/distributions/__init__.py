"""Limit laws. Each has ``pvalue(statistic)`` and ``critical_value(level)``."""
