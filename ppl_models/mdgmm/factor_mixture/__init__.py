"""The default MDGMM: offsets for each cluster, and loadings on common factors."""
