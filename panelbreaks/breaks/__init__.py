"""Hidalgo and Schafgans' tests for a break in the slopes."""
