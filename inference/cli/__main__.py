"""Runs the command line as ``python -m inference.cli``."""

from inference.cli import main

if __name__ == "__main__":
    main()
