"""The subset infinite relational model: its program, and its collapsed density."""
