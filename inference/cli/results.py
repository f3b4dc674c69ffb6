"""A run's files, which appear in their folder together or not at all.

They are written in a hidden folder and then moved. Each saved fit carries a list of its run's
files, with their digests, as its archive's comment. A later run that replaces some of those
removes the rest, unless they have been changed since.
"""

import contextlib
import hashlib
import json
import shutil
import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from inference.cli.destination import FIT, OPTIONAL
from inference.core import signals
from ppl_models.errors import listing, warn

_OURS = "a saved fit with this list"  # in place of a digest, which could not cover the list itself


@contextlib.contextmanager
def together(folder: Path, inputs: Sequence[Path] = ()) -> Iterator[Path]:
    """Give a folder to write in, whose files then go to ``folder``. Ctrl-C waits for that.

    After an error ``folder`` is as it was, and a note on the error says where the fit is kept.
    """
    made = [own for own in (folder, *folder.parents) if not own.exists()]
    with signals.stops(held=True):
        folder.mkdir(parents=True, exist_ok=True)
        room = Path(tempfile.mkdtemp(prefix=".writing-", dir=folder))
        new, old = room / "new", room / "old"
        try:
            new.mkdir()
            old.mkdir()
            yield new
            _replace(folder, new, old, inputs)
            made = []
        except BaseException as error:
            _name_the_users_file(error, new, folder)
            _rescue(new / FIT, error)
            raise
        finally:
            shutil.rmtree(room, ignore_errors=True)
            for own in made:
                with contextlib.suppress(OSError):  # another program has put a file there
                    own.rmdir()


def _replace(folder: Path, new: Path, old: Path, inputs: Sequence[Path]) -> None:
    names = {path.name: _digest(path) for path in sorted(new.iterdir())}
    for path in new.glob("*.pplm"):
        with zipfile.ZipFile(path, "a") as archive:
            archive.comment = json.dumps(names).encode()
    spared = [path.resolve() for path in inputs]
    stale = [name for name in _stale(folder, names) if (folder / name).resolve() not in spared]
    if (folder / FIT).exists() and FIT in names and not _listed(folder / FIT):
        _warn_of_unknown([n for n in OPTIONAL if n not in names and (folder / n).exists()], folder)
    moves = [(folder / name, old / name) for name in (*names, *stale) if (folder / name).exists()]
    moves += [(new / name, folder / name) for name in names]
    done = []
    try:
        for source, target in moves:
            source.replace(target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            target.replace(source)
        raise


def _stale(folder: Path, names: dict[str, str]) -> set[str]:
    """Name the unchanged files of each earlier run that these names replace in part."""
    found = set()
    for fit in folder.glob("*.pplm"):
        if (listed := _listed(fit)).keys() & names.keys():
            for path in (own for own in folder.iterdir() if own.name in listed.keys() - names):
                same = _listed(path) == listed or listed[path.name] != _OURS
                if same and listed[path.name] == _digest(path):
                    found.add(path.name)
    return found


def _listed(fit: Path) -> dict[str, str]:
    """Return the list that a saved fit carries. Any other file has none."""
    try:
        with zipfile.ZipFile(fit) as archive:
            return dict(json.loads(archive.comment))
    except (zipfile.BadZipFile, OSError, TypeError, ValueError):
        return {}


def _digest(path: Path) -> str:
    if path.suffix == ".pplm":
        return _OURS
    found = hashlib.sha256()
    for own in sorted(path.iterdir()) if path.is_dir() else [path]:
        found.update(own.name.encode(errors="replace"))
        if own.is_file():
            with own.open("rb") as file:
                found.update(hashlib.file_digest(file, "sha256").digest())
    return found.hexdigest()[:16]


def _warn_of_unknown(names: list[str], folder: Path) -> None:
    if names:
        warn(f"{folder} also has {listing(names)}, which this run did not write or remove.")


def _name_the_users_file(error: BaseException, new: Path, folder: Path) -> None:
    if isinstance(error, OSError):
        named = Path(str(error.filename or new))
        error.filename = str(
            folder / named.relative_to(new) if named.is_relative_to(new) else named
        )


def _rescue(fit: Path, error: BaseException) -> None:
    if not fit.is_file():
        return
    try:
        kept = shutil.move(fit, Path(tempfile.mkdtemp(prefix="ppl-models-")) / FIT)
        error.add_note(f"No result was written, but the fit is kept as {kept}.")
    except OSError as second:
        error.add_note(f"No result was written, nor could the fit be kept: {second.strerror}.")
