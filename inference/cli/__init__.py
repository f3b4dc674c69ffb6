"""The ``ppl-models`` command. Only a running command imports the numerical libraries."""

from inference.cli.app import main

__all__ = ["main"]
