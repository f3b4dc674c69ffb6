"""What a user waits for besides the fit: a whole command on a small table, and compiling."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import pandas as pd

from benchmarks.common import Bench, isolated
from benchmarks.scaling import mixed_table, score
from ppl_models import MDGMM, datasets

IMPORTS = "import pandas, scipy.stats, numba, matplotlib.pyplot"


def _command(bench: Bench) -> pd.DataFrame:
    """Time the command and the imports in turn, so that the machine's slow spells hit both."""
    if bench.data is None:
        name, frame = "penguins", datasets.penguins().drop(columns="species")
    else:
        name, frame = "heart", pd.read_csv(bench.data / "tables/heart.csv").drop(columns="label")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / f"{name}.csv"
        frame.to_csv(file, index=False)
        cluster = ["-m", "inference.cli", "cluster", str(file), "--seed", "0"]
        cluster += ["--out", f"{folder}/results", "--overwrite"]
        _wall_seconds(cluster)  # fills the caches of compiled code, bytecode and fonts
        turns = range(bench.pick(7, quick=3))
        times = [(_wall_seconds(cluster), _wall_seconds(["-c", IMPORTS])) for _ in turns]
    command, imports = pd.DataFrame(times).median()
    row = {"table": name, "command, seconds": command, "imports, seconds": imports}
    return pd.DataFrame([row | {"ratio": command / imports}])


def _wall_seconds(arguments: list[str]) -> float:
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, *arguments], env=environment, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(f"python {' '.join(arguments)} failed:\n{done.stderr}")
    return time.perf_counter() - began


def _first_fit(bench: Bench) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as empty, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=empty):
        found = isolated(score, MDGMM(3), *mixed_table())
    name = "the first fit ever, compiling included"
    return pd.DataFrame([{"fit": name, "seconds": found.seconds, "ARI": found.value}])


TABLES = {"startup-command": _command, "startup-first-fit": _first_fit}
