"""The choice of the MDGMM's architecture and number of clusters."""
