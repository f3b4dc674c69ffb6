"""Collapsed Gibbs sampling for the SIRM."""
