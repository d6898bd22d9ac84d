"""What the tests share: panel data, effects, the bootstrap engine and results."""
