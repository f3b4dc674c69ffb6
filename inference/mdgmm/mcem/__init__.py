"""Monte Carlo EM for the MDGMM."""
