"""What the benchmarks share: a stopwatch, a fresh process, and the tables that the manual shows.

A benchmark is a module with ``run(data)``, where ``data`` is a folder or None. It yields
(name, table) pairs, and each table is written to ``docs/measured/<name>.md``.
"""

import multiprocessing
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from inference.core.isolation import one_thread

SEEDS = range(5)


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


def markdown(table: pd.DataFrame) -> str:
    """Write a table's columns, not its index. Floats get three significant digits."""
    rows = [list(map(str, table.columns)), ["---"] * table.shape[1]]
    rows += [[_cell(value) for value in row] for row in table.itertuples(index=False)]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def _with_memory(function: Callable[..., Any], *arguments: Any) -> Measured:
    measured = timed(function, *arguments)
    # getrusage would report the parent's peak, which survives exec.
    status = Path("/proc/self/status")
    lines = status.read_text().splitlines() if status.exists() else []
    peak = next((int(line.split()[1]) / 1024 for line in lines if line.startswith("VmHWM")), None)
    return Measured(measured.value, measured.seconds, peak)


def _cell(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, float):
        if abs(value) >= 100:
            return f"{value:,.0f}"
        return f"{value:.3f}" if abs(value) < 1 else f"{value:.3g}"
    return str(value)
