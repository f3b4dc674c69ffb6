"""The terminal: results on standard output, and everything else, a line each, on standard error."""

import io
import logging
import os
import re
import sys
import warnings
from contextlib import ExitStack
from typing import Any

import typer

from inference.cli.advice import with_flags
from inference.text import printable
from ppl_models.errors import DataWarning, InputError

INTERRUPTED = 130


class Console:
    """Inside it, warnings are plain lines, and a user's mistake ends the command with one."""

    def __init__(self, quiet: bool = False) -> None:
        self.quiet = quiet
        self.warnings: list[str] = []
        self._stack = ExitStack()

    def __enter__(self) -> "Console":
        os.environ["MPLBACKEND"] = "agg"  # figures go to files, so no window system is needed
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        self._stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("always", DataWarning)
        warnings.showwarning = self._show_warning
        notices = logging.getLogger("inference")
        self._stack.callback(notices.setLevel, notices.level)
        notices.setLevel(logging.ERROR if self.quiet else notices.level)
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self._stack.close()
        if isinstance(error, KeyboardInterrupt):
            _line("Interrupted.")
            raise typer.Exit(INTERRUPTED)
        if isinstance(error, InputError):
            message = with_flags(str(error))
        elif isinstance(error, MemoryError):
            message = "The memory ran out. Use a sample of the data, or fewer --jobs."
        elif isinstance(error, OSError) and not isinstance(error, BrokenPipeError):
            message = f"{error.strerror or error}{f': {error.filename}' if error.filename else ''}."
        else:
            return
        _line(f"error: {message}")
        raise typer.Exit(1)

    def say(self, text: str = "") -> None:
        """Print a result."""
        if not self.quiet:
            print(printable(text), flush=True)

    def progress(self, text: str) -> None:
        """Say what is happening."""
        if not self.quiet:
            _line(text)

    def _show_warning(self, message: Warning | str, *_: Any, **__: Any) -> None:
        text = with_flags(str(message))
        if re.match(r"Glyph \d+ .*missing from", text):  # matplotlib warns for each character
            text = "The plots' font lacks some characters of your names, and draws them as boxes."
        if text not in self.warnings:
            self.warnings.append(text)
            _line(f"warning: {text}")


def _line(text: str) -> None:
    print(printable(" ".join(text.strip().split("\n"))), file=sys.stderr, flush=True)
