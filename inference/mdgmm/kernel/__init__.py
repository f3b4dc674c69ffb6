"""The compiled E-step and M-step, which serve every architecture."""
