"""The saved-fit file: a zip archive of one JSON document and NumPy arrays."""

import json
import os
import secrets
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import IO, Any

import numpy as np

import ppl_models
from inference.core import codec, signals
from ppl_models.errors import InputError

FORMAT = "ppl-models fit"
VERSION = 3
MAX_BYTES = 16 * 2**30
_DOCUMENT = "fit.json"

Migrations = Mapping[int, Callable[[Any], Any]]
"""For some old versions, the function that turns a JSON tree into the next version's."""


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """Write under a temporary name and then rename, so that ``path`` is never half written."""
    path = Path(path)
    if not path.parent.is_dir() or path.is_dir():
        cause = "it is a folder" if path.is_dir() else "its folder does not exist"
        raise InputError(f"Cannot write {path}: {cause}.")
    temporary = path.with_name(f"{temporary_prefix(path)}{secrets.token_hex(4)}.tmp")
    try:
        with temporary.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise type(error)(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        if os.path.lexists(temporary):
            temporary.unlink()


def temporary_prefix(path: Path) -> str:
    """Return how the names of a file's temporary copies begin. They are short enough to exist."""
    return f".{path.name[:50]}."


@signals.stops(held=True)
def write(value: Any, path: str | os.PathLike[str]) -> None:
    """Save a stored dataclass, unless it could not be loaded again. Ctrl-C waits until it is."""
    arrays: list[np.ndarray] = []
    try:
        tree = codec.encode(value, arrays)
        codec.decode(tree, arrays.__getitem__)
    except InputError:
        raise
    except DAMAGE as error:
        raise InputError(
            "The fit cannot be saved, because it would not load "
            f"({type(error).__name__}: {error}). "
            "Give its index and its columns plain dtypes."
        ) from error
    document = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": ppl_models.__version__,
        "fit": tree,
    }
    with (
        replacing(path) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr(_DOCUMENT, json.dumps(document, allow_nan=False))
        for number, array in enumerate(arrays):
            with archive.open(f"arrays/{number}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def read(path: str | os.PathLike[str], migrations: Migrations | None = None) -> Any:
    """Open what `write` saved. The archive's checksums catch damage."""
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}.")
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                return _read_archive(archive, path, migrations or {})
        except _Refused:
            raise
        except DAMAGE as error:
            raise InputError(
                f"{path} is cut short, damaged, or not a saved fit "
                f"({type(error).__name__}: {error})."
            ) from error


class _Refused(InputError):
    """A sound file that this release will not open."""


DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    MemoryError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


def _read_archive(
    archive: zipfile.ZipFile, path: str | os.PathLike[str], migrations: Migrations
) -> Any:
    if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
        raise _Refused(f"{path} unpacks to more than the limit of {MAX_BYTES // 2**30} GiB.")
    if damaged := archive.testzip():
        raise zipfile.BadZipFile(f"wrong checksum for {damaged}")
    document = json.loads(archive.read(_DOCUMENT))
    if document["format"] != FORMAT:
        raise _Refused(f"{path} is not a saved fit.")
    if document["version"] > VERSION:
        raise _Refused(
            f"{path} has format version {document['version']}, from a newer ppl-models. "
            f"This one reads up to version {VERSION}: upgrade it."
        )
    tree = document["fit"]
    for version in range(document["version"], VERSION):
        if version in migrations:
            tree = migrations[version](tree)

    @cache  # two records may share an array
    def array(number: int) -> np.ndarray:
        with archive.open(f"arrays/{number}.npy") as member:
            return np.lib.format.read_array(member, allow_pickle=False)

    return codec.decode(tree, array)
