"""The SIRM's result."""
