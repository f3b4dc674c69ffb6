"""The result of fitting an MDGMM."""
