"""Inference for multiple co-clustering."""
