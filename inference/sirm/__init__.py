"""Inference for the SIRM."""
