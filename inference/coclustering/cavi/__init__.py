"""Coordinate-ascent variational inference for multiple co-clustering."""
