"""Pyro's SVI, as a baseline for every model."""
