"""Multiple co-clustering's sampler."""
