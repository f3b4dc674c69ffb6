"""Users' text, made safe to show."""

import re
import shlex
import sys
from typing import Any

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: Any) -> str:
    """Spell out control characters, which a terminal would obey."""
    return _CONTROL.sub(lambda match: repr(match.group())[1:-1], str(text))


def plural(count: int, noun: str) -> str:
    """Write "1 cluster" or "3 clusters"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def quoted(word: str) -> str:
    """Quote an argument for this system's shell."""
    if sys.platform != "win32":
        return shlex.quote(word)
    if re.fullmatch(r"[\w+=:./\\-]+", word):
        return word
    # A backslash is doubled only before a quote, which the closing one is too.
    return '"' + re.sub(r'(\\*)("|\Z)', r"\1\1\2", word).replace('"', '\\"') + '"'
