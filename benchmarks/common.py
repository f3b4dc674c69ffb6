"""What the benchmarks share: a stopwatch, a fresh process, the quick tier, and the store.

A part of the benchmarks is a module with these names:

- ``TABLES`` gives, by each table's name, a function from a `Bench` to the table, or to None where
  there is no data for it. The manual has markers of the same name.
- ``TOGETHER``, if it is there, names tables that show the same measurements. They share a store,
  and none is rewritten without the others.
- ``warm_up()``, if it is there, runs first, so that no timed call pays for imports or compiling.
"""

import hashlib
import multiprocessing
import pickle
import platform
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

from benchmarks import graph_tool_peer
from inference.core.isolation import one_thread
from inference.core.storage import replacing

ROOT = Path(__file__).parents[1]
QUICK_STRIDE = 5

Value = TypeVar("Value")


@dataclass(frozen=True)
class Bench:
    """What a table is measured with: the data folder, the tier, and a folder for finished work."""

    data: Path | None
    quick: bool
    store: Path

    def pick(self, full: Value, quick: Value) -> Value:
        """Return a size or a setting for this tier."""
        return quick if self.quick else full

    def seeds(self, number: int) -> range:
        """Return so many seeds, or one in the quick tier."""
        return range(self.pick(number, quick=1))

    def some(self, names: Iterable[str]) -> list[str]:
        """Return the data sets to use: all, or in the quick tier every fifth by name."""
        return sorted(names)[::QUICK_STRIDE] if self.quick else list(names)

    def keep(self, key: Any, function: Callable[..., Value], *arguments: Any) -> Value:
        """Call a function, unless a run that was cut off has left its value.

        The ``repr`` of ``key`` must tell the call from the table's others.
        """
        path = self.store / hashlib.sha256(repr(key).encode()).hexdigest()
        if path.exists():
            return pickle.loads(path.read_bytes())
        value = function(*arguments)
        self.store.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            pickle.dump(value, file)
        return value


def conditions(data: Path | None) -> str:
    """Digest what a figure depends on: our sources, the data, every version, and the machine."""
    versions = sorted({f"{each.name} {each.version}" for each in metadata.distributions()})
    setting = (versions, graph_tool_peer.version(), sys.version, platform.node(), data is None)
    digest = hashlib.sha256(repr(setting).encode())
    folders = [ROOT / name for name in ("benchmarks", "inference", "ppl_models")]
    if data is not None:
        folders += [data / name for name in ("tables", "published", "relations", "multiview")]
    for folder in folders:
        for path in sorted(folder.rglob("*")):
            if path.is_file() and "__pycache__" not in path.parts:
                digest.update(bytes(path.relative_to(folder.parent)) + b"\0" + path.read_bytes())
    return digest.hexdigest()[:16]


@dataclass(frozen=True)
class Measured:
    """A call's value, its CPU seconds on one thread, and the peak memory of a fresh process."""

    value: Any
    seconds: float
    megabytes: float | None = None


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> Measured:
    """Call a function on one thread, without its warnings."""
    with one_thread(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        began = time.process_time()
        value = function(*arguments, **options)
        return Measured(value, time.process_time() - began)


def isolated(function: Callable[..., Any], *arguments: Any) -> Measured:
    """Time a module-level function in a new process, and add that process's peak memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_memory, function, *arguments).result()


def _with_memory(function: Callable[..., Any], *arguments: Any) -> Measured:
    measured = timed(function, *arguments)
    return Measured(measured.value, measured.seconds, peak_megabytes())


def peak_megabytes() -> float | None:
    """Return this process's peak memory. getrusage would give the parent's, which outlives exec."""
    status = Path("/proc/self/status")
    lines = status.read_text().splitlines() if status.exists() else []
    return next((int(line.split()[1]) / 1024 for line in lines if line.startswith("VmHWM")), None)
