"""Inference for the MDGMM."""
