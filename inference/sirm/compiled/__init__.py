"""The compiled parts that the sampler and the variational engines share."""
