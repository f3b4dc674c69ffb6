"""The MDGMM's starting points, which its engines share."""
