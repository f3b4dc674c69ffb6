"""Multiple co-clustering: the program, and one class for each conjugate family of blocks."""
