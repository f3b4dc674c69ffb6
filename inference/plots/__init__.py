"""Figures, as functions of plain arrays and frames."""
