"""One reading of a file: what the user said about it, and what was found."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

from ppl_models.errors import InputError, check_choice, check_whole, show, warn

MAX_BYTES = 2 * 2**30
MAX_FILE_CELLS = 100_000_000
MAX_COLUMNS = 100_000

_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "bar": "|", "space": " "}


@dataclass
class Reading:
    """The user's overrides, where None leaves a guess, and the ``facts`` that were settled.

    ``missing`` replaces the usual gaps, and ``codes`` adds some for single columns. ``code_page``
    is the encoding to take where the text is not Unicode. ``variables`` are those of a file of
    SPSS, Stata or SAS, once it is open.
    """

    path: str | os.PathLike[str]
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header: int | bool | None = None
    sheet: str | int | None = None
    missing: Iterable[Any] | None = None
    codes: dict[str, tuple[str, ...]] = field(default_factory=dict)
    code_page: str | None = None
    facts: dict[str, str] = field(default_factory=dict)
    variables: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.path, str | os.PathLike):
            raise InputError(f"path must name a file, not be a {type(self.path).__name__}.")
        self.path = Path(self.path).expanduser()
        check_choice("decimal", self.decimal, (None, ".", ","))
        if self.separator is not None:
            self.separator = _SEPARATORS.get(self.separator, self.separator)
            if len(str(self.separator)) != 1 or self.separator in '"\r\n':
                raise InputError(
                    f'separator must be one character, "tab" or "space", not {self.separator!r}.'
                )
        if self.header is not None and not isinstance(self.header, bool):
            self.header = check_whole("header, a line number,", self.header)
        if isinstance(self.missing, Mapping):
            self.codes = {name: _markers(own) for name, own in self.missing.items()}
            self.missing = None
        elif self.missing is not None:
            self.missing = _markers(self.missing)

    @property
    def name(self) -> str:
        """The file's name, without its folder."""
        return Path(self.path).name

    @property
    def extension(self) -> str:
        """The file's extension in lower case, without any of gzip's."""
        return Path(self.name.lower().removesuffix(".gz")).suffix

    @property
    def remembered(self) -> dict[str, Any]:
        """The options that new files of the same kind will need."""
        marks = {"point": ".", "comma": ","}
        options = {
            name: getattr(self, name) for name in ("separator", "header", "sheet", "missing")
        }
        options["decimal"] = self.decimal or marks.get(self.facts.get("Decimal mark", ""))
        options |= {"code_page": self.encoding, "codes": tuple(self.codes.items()) or None}
        return {name: value for name, value in options.items() if value is not None}

    def refuse(self, message: str) -> NoReturn:
        """Raise an error that names the file."""
        raise InputError(f"{self.name}: {message}")

    def warn(self, message: str) -> None:
        """Give a warning that names the file."""
        warn(f"{self.name}: {message}")

    def settle(self, fact: str, value: str, given: Any = None) -> None:
        """Record how one thing was read, and whether the user chose it."""
        self.facts[fact] = value if given is None else f"{value} (as given)"

    def reject(self, kind: str, *arguments: str) -> None:
        """Refuse overrides that mean nothing for this kind of file."""
        for argument in arguments:
            if (value := getattr(self, argument)) is not None:
                self.refuse(f"{argument}={show(value)} has no use in {kind}. Leave it out.")

    def check_bytes(self, size: int) -> None:
        """Refuse a file that is too large once unpacked."""
        if size > MAX_BYTES:
            self.refuse(
                f"it holds more than the limit of {MAX_BYTES / 2**30:g} GiB once unpacked. "
                "Use a sample of its rows."
            )

    def check_shape(self, rows: int, columns: int) -> None:
        """Refuse a grid that is too large."""
        if columns > MAX_COLUMNS:
            self.refuse(f"it has {columns:,} columns, above the limit of {MAX_COLUMNS:,}.")
        if rows * columns > MAX_FILE_CELLS:
            self.refuse(
                f"it spans {rows:,} rows and {columns:,} columns, above the limit of "
                f"{MAX_FILE_CELLS:,} cells. Use a sample of its rows, or clear any stray cell "
                "far from the table."
            )


def as_list(values: Any) -> list[Any]:
    """Accept one name or marker in place of a list of them."""
    return (
        list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    )


def _markers(given: Any) -> tuple[str, ...]:
    return tuple(str(marker).strip() for marker in as_list(given))


def separator_name(separator: str) -> str:
    """Name a separator for the user."""
    return next((name for name, mark in _SEPARATORS.items() if mark == separator), show(separator))
