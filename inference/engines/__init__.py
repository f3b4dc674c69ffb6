"""Each engine's settings, and what the models share of it."""
