"""The SIRM's coordinate ascent."""
