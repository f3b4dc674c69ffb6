"""The result of multiple co-clustering."""
