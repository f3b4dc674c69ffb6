"""The mixed deep Gaussian mixture model: its program, and the marginalisation of its latents."""
