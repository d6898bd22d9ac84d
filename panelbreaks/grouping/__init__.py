"""Latent groups of entities that share their slopes, or their time effects."""
