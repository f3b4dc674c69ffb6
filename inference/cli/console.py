"""The terminal: results on standard output, and everything else, a line each, on standard error."""

import errno
import io
import logging
import os
import re
import sys
import warnings
from contextlib import ExitStack, suppress
from typing import Any, TextIO

import typer

from inference.cli.advice import with_flags
from inference.core import signals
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
        self._stack.enter_context(signals.stops(held=False))
        self._stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("always", DataWarning)
        warnings.showwarning = self._show_warning
        notices = logging.getLogger("inference")
        self._stack.callback(notices.setLevel, notices.level)
        notices.setLevel(logging.ERROR if self.quiet else notices.level)
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        try:
            self._stack.close()
        except KeyboardInterrupt as late:
            error = error or late
        notes = getattr(error, "__notes__", [])
        if isinstance(error, KeyboardInterrupt):
            _line(" ".join(["Interrupted.", *notes]))
            raise typer.Exit(INTERRUPTED)
        if isinstance(error, InputError):
            message = with_flags(str(error))
        elif isinstance(error, MemoryError):
            message = "The memory ran out. Use a sample of the data, or fewer --jobs."
        elif isinstance(error, OSError):
            message = f"{error.strerror or error}{f': {error.filename}' if error.filename else ''}."
        else:
            return
        _line(" ".join([f"error: {message}", *notes]))
        raise typer.Exit(1)

    def say(self, text: str = "") -> None:
        """Print a result."""
        if not self.quiet:
            _write(sys.stdout, printable(text) + "\n")

    def emit(self, text: str) -> None:
        """Print the contents of a file. A pipe or a file gets UTF-8, whatever the system's code."""
        if sys.stdout.isatty():
            text = printable(text)
        elif isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
        _write(sys.stdout, text)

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
    _write(sys.stderr, printable(" ".join(text.strip().split("\n"))) + "\n")


def _write(stream: TextIO | None, text: str) -> None:
    """Write to a stream, unless its reader has gone, as with ``| head``. The work then goes on."""
    if stream is None:
        return
    try:
        stream.write(text)
        stream.flush()
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.EINVAL):  # the second is Windows's word for it
            raise
        with open(os.devnull, "w") as nowhere, suppress(io.UnsupportedOperation):
            os.dup2(nowhere.fileno(), stream.fileno())  # or Python's last flush would fail too
