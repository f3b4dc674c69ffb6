"""Fits graph-tool's block model in the system's Python, since pip cannot install graph-tool.

This file is also the script that runs there, so it imports only NumPy and the standard library.
"""

import functools
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

PYTHON = "/usr/bin/python3"


@functools.cache
def version() -> str | None:
    """Return the version of the system's graph-tool, or None if there is none."""
    if not Path(PYTHON).exists():
        return None
    command = [PYTHON, "-I", "-c", "import graph_tool; print(graph_tool.__version__)"]
    done = subprocess.run(command, capture_output=True, text=True)
    return None if done.returncode else done.stdout.strip()


def available() -> bool:
    """Whether the system's Python has graph-tool."""
    return version() is not None


def fit(
    links: np.ndarray,
    nodes: int,
    directed: bool,
    corrected: bool,
    seed: int,
    weights: np.ndarray | None = None,
) -> dict:
    """Return one fit's ``labels``, CPU ``seconds`` and peak ``megabytes``, on one thread.

    Any ``weights`` are log-normal.
    """
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "graph.npz"
        logs = np.empty(0) if weights is None else np.log(weights)
        np.savez(path, links=links, logs=logs, settings=[nodes, directed, corrected, seed])
        done = subprocess.run(
            [PYTHON, "-I", __file__, str(path)],
            capture_output=True,
            check=True,
            env=os.environ | {"OMP_NUM_THREADS": "1"},
        )
    return json.loads(done.stdout)


def _main(path: str) -> None:
    import graph_tool
    from graph_tool.inference import minimize_blockmodel_dl

    given = np.load(path)
    nodes, directed, corrected, seed = map(int, given["settings"])
    graph = graph_tool.Graph(directed=bool(directed))
    graph.add_vertex(nodes)
    graph.add_edge_list(given["links"])
    graph_tool.seed_rng(seed + 1)  # 0 would ask for a seed from the system
    np.random.seed(seed)  # noqa: NPY002 (graph-tool draws from the global generator)
    options = {"deg_corr": bool(corrected)}
    if len(given["logs"]):
        options |= {
            "recs": [graph.new_ep("double", vals=given["logs"])],
            "rec_types": ["real-normal"],
        }
    began = time.process_time()
    state = minimize_blockmodel_dl(graph, state_args=options)
    seconds = time.process_time() - began
    status = Path("/proc/self/status")
    lines = status.read_text().splitlines() if status.exists() else []
    peak = next((int(line.split()[1]) / 1024 for line in lines if line.startswith("VmHWM")), None)
    print(
        json.dumps({"labels": state.get_blocks().a.tolist(), "seconds": seconds, "megabytes": peak})
    )


if __name__ == "__main__":
    _main(sys.argv[1])
