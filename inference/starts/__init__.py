"""Each model's starting points, which its engines share."""
