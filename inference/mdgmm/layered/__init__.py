"""The paper's model, with free layers: its values, M-step, start and pruning."""
