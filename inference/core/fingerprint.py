"""A digest of every source of ours that a module can reach, which names its compiled code's cache.

Numba bakes other modules' constants, compiled functions and the layouts of named tuples into an
entry, but watches only the entry's own file. All of those arrive by import statements, so the
digest follows them from file to file. It follows those inside functions and under
``TYPE_CHECKING`` too: a named tuple may be imported only for an annotation.
"""

import hashlib
import re
import sys
from collections.abc import Iterator
from functools import cache
from importlib.util import find_spec, resolve_name
from pathlib import Path

_PACKAGES = ("inference", "ppl_models")
_COMMENT = re.compile(r"#.*")
_IMPORT = re.compile(r"\n *(?:from ([\w.]+) )?import (\([^)]*\)|.*)")


def fingerprint(module: str) -> str:
    """Digest a module, and all that it imports from this library or from its own package.

    Only the files' contents count, so the digest is the same wherever they are installed, and
    whichever of them have been imported so far.
    """
    packages = {*_PACKAGES, module.partition(".")[0]}
    sources: dict[str, bytes] = {}
    pending = [module]
    while pending:
        name = pending.pop()
        if name in sources or name.partition(".")[0] not in packages:
            continue
        if path := _file_of(name):
            sources[name] = path.read_bytes()
            package = name if path.name == "__init__.py" else name.rpartition(".")[0]
            pending += _imports(sources[name], package)
    digest = hashlib.sha256()
    for name in sorted(sources):
        digest.update(name.encode() + b"\0" + sources[name] + b"\0")
    return digest.hexdigest()[:12]


@cache
def _file_of(name: str) -> Path | None:
    """Find a module's source without importing it. Return None if the name is not a module's."""
    parent, _, last = name.rpartition(".")
    if not parent:
        if name in sys.modules:  # which a script, or a notebook, is without having a spec
            file = getattr(sys.modules[name], "__file__", None)
            return Path(file) if file else None
        spec = find_spec(name)
        return Path(spec.origin) if spec and spec.origin else None
    above = _file_of(parent)
    if above is None or above.name != "__init__.py":
        return None
    candidates = (above.parent / last / "__init__.py", above.parent / f"{last}.py")
    return next((path for path in candidates if path.is_file()), None)


@cache
def _imports(source: bytes, package: str) -> frozenset[str]:
    """Return the full name of all that a source imports, some of which are not modules."""
    text = _COMMENT.sub("", "\n" + source.decode())
    return frozenset(
        name for origin, listed in _IMPORT.findall(text) for name in _named(origin, listed, package)
    )


def _named(origin: str, listed: str, package: str) -> Iterator[str]:
    """Name what one statement, ``from origin import listed`` or ``import listed``, reaches."""
    names = [item.split()[0] for item in listed.strip("()").split(",") if item.strip()]
    if origin:
        origin = resolve_name(origin, package)
        yield origin
        yield from (f"{origin}.{name}" for name in names)
    else:
        for name in names:  # `import a.b` binds `a` as well
            parts = name.split(".")
            yield from (".".join(parts[: end + 1]) for end in range(len(parts)))
