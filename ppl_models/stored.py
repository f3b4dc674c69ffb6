"""The dataclasses that a saved fit may hold.

A tag, and the names of its class's fields less any leading underscore, are part of the saved
format: changing one needs a migration in ``inference.core.storage``. Classes and modules can
be renamed freely. Loading builds no class but these.
"""

from collections.abc import Callable
from typing import TypeVar

CLASSES: dict[str, type] = {}
TAGS: dict[type, str] = {}

_Class = TypeVar("_Class", bound=type)


def stored(tag: str) -> Callable[[_Class], _Class]:
    """Let a dataclass be saved under a lasting tag."""

    def register(cls: _Class) -> _Class:
        CLASSES[tag], TAGS[cls] = cls, tag
        return cls

    return register
