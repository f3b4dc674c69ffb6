"""The MDGMM's sampler."""
