"""The layered model: its starts, M-step, pruning and conditionals. It needs torch."""
