"""The conjugate families from which a block draws its cells."""
