"""The compiled steps that both models and both engines share."""
