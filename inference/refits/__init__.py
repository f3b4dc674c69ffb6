"""What takes many fits of an MDGMM: the table across sizes, and its bootstraps."""
