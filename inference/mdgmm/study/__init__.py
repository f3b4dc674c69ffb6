"""The tables that a paper prints of one fit, with their errors."""
