"""The default model: its M-step, evidence and conditionals."""
