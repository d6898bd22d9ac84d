"""The reference list, and the paragraph of methods that cites it."""
