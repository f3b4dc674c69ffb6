"""What every fit needs, whatever its model and engine."""
