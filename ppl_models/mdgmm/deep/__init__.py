"""The layered MDGMM of the paper: stacks of mixtures of factor analysers."""
