"""The SVI baseline: point estimates of the parameters, and a structured guide for each row."""
