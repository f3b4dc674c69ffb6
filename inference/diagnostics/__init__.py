"""Diagnostics, as functions of plain arrays and frames. Nothing here imports torch."""
