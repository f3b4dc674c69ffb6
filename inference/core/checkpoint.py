"""The file from which a killed fit goes on.

A fit is a fixed sequence of pieces of work, such as the search for each size and then the chains.
The file holds where each piece stood, by its number. The same call makes the same pieces, finds
each as it was left, and so ends as a run that was never stopped.
"""

import glob
import hashlib
import json
import os
import time
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from inference.core import codec, objects
from inference.core.storage import DAMAGE, replacing, temporary_prefix
from ppl_models.errors import InputError, show, warn

FORMAT = "ppl-models checkpoint"
INTERVAL = 2.0  # seconds
_SPACING = 40  # times as long as a write took, before the next
_HEADER = "checkpoint.json"


class Checkpoint:
    """A checkpoint's contents, as they were read and as the fit has added to them."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"checkpoint must be the path of a file, not {show(path)}.")
        self._path = Path(path).expanduser()
        self._call: dict[str, Any] = {}
        self._members: dict[str, bytes] = {}
        self._changed: dict[int, Any] = {}
        self._due = 0.0
        if self._path.is_file() and self._path.stat().st_size:
            self._read()

    @property
    def seed(self) -> int | None:
        """The seed of the fit that wrote the file, if one has."""
        return self._call.get("seed")

    def claim(self, call: Mapping[str, Any]) -> None:
        """Refuse a file from a call that differs in anything, and see that it can be written."""
        for name, earlier in self._call.items():
            if (now := call.get(name)) != earlier:
                digested = name.startswith("#")
                values = "" if digested else f": it has {earlier}, and this one has {now}"
                raise InputError(
                    f"The checkpoint {self._path} is of another fit. They differ in the "
                    f"{name.removeprefix('#')}{values}. Give another path, or delete it to start "
                    "afresh."
                )
        self._call = dict(call)
        for left in self._path.parent.glob(
            f"{glob.escape(temporary_prefix(self._path))}????????.tmp"
        ):
            left.unlink()  # by a kill during a write
        try:
            self._write()
        except OSError as error:
            raise InputError(f"Cannot write {self._path}: {error.strerror}.") from error

    def recall(self, number: int) -> Any:
        """Return a piece as the file has it, or None."""
        if f"{number}.json" not in self._members:
            return None
        try:
            return objects.from_bytes(
                *(self._members[f"{number}.{end}"] for end in ("json", "bin"))
            )
        except (*DAMAGE, ImportError) as error:
            raise self._unreadable(error) from error

    def note(self, number: int, piece: Any) -> None:
        """Take where a piece stands, and write the file if that is due."""
        self._changed[number] = piece
        if time.perf_counter() >= self._due:
            self.save()

    def save(self) -> None:
        """Write what has changed. A write that fails must not cost the fit, so it only warns."""
        try:
            if self._changed:
                self._write()
        except OSError as error:
            warn(f"The checkpoint {self._path} is out of date: {error.strerror}.", UserWarning)

    def _write(self) -> None:
        began = time.perf_counter()
        try:
            for number, piece in self._changed.items():
                tree, contents = objects.to_bytes(piece)
                self._members |= {f"{number}.json": tree, f"{number}.bin": contents}
            with replacing(self._path) as file, zipfile.ZipFile(file, "w") as archive:
                archive.writestr(_HEADER, json.dumps({"format": FORMAT, "call": self._call}))
                for name, contents in self._members.items():
                    archive.writestr(name, contents)
            self._changed = {}
        finally:
            ended = time.perf_counter()
            self._due = ended + max(INTERVAL, _SPACING * (ended - began))

    def _read(self) -> None:
        try:
            with zipfile.ZipFile(self._path) as archive:
                header = json.loads(archive.read(_HEADER))
                if header["format"] != FORMAT or any(m.compress_type for m in archive.infolist()):
                    raise ValueError("it has another format")
                self._call = dict(header["call"])
                self._members = {n: archive.read(n) for n in archive.namelist() if n != _HEADER}
        except DAMAGE as error:
            raise self._unreadable(error) from error

    def _unreadable(self, error: Exception) -> InputError:
        return InputError(
            f"{self._path} is not a checkpoint, or is damaged ({type(error).__name__}: {error}). "
            "It was left as it is. Give another path."
        )


def digest(value: Any) -> str:
    """Identify anything that a saved fit could hold, by its contents."""
    arrays: list[np.ndarray] = []
    found = hashlib.sha256(json.dumps(codec.encode(value, arrays)).encode())
    for array in arrays:
        found.update(f"{array.dtype.str}{array.shape}".encode())
        found.update(array.ravel().view(np.uint8).data)
    return found.hexdigest()
