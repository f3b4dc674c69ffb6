"""A co-clustering's views, joined into a few broad ones that each get an MDGMM."""
