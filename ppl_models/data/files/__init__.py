"""How a file becomes a grid of text, and the grid becomes columns or pairs."""
