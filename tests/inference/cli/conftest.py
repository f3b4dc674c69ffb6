import io
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from inference.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(scope="session")
def run():
    """Run the command in this process. An uncaught error, and so a traceback, fails the test."""

    def command(*arguments):
        out, err = io.StringIO(), io.StringIO()
        with redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return Outcome(ended.value.code, out.getvalue(), err.getvalue())

    return command


@pytest.fixture(scope="session")
def table(tmp_path_factory):
    """A file of 40 rows in one clear group, and then 20 in another."""
    rng, group = np.random.default_rng(0), np.repeat([0, 1], [40, 20])
    frame = pd.DataFrame(rng.normal(6 * group[:, None], size=(60, 3)).round(2), columns=list("xyz"))
    frame.insert(0, "id", [f"{row:03}" for row in range(60)])
    frame["site"] = "north"
    path = tmp_path_factory.mktemp("table") / "table.csv"
    frame.to_csv(path, index=False)
    return path


@pytest.fixture(scope="session")
def edges(tmp_path_factory):
    """A file of two cliques, of 8 nodes and of 6."""
    groups = [[f"{letter}{at}" for at in range(size)] for letter, size in (("a", 8), ("b", 6))]
    pairs = [(a, b) for group in groups for a in group for b in group if a < b]
    path = tmp_path_factory.mktemp("edges") / "edges.csv"
    pd.DataFrame(pairs, columns=["source", "target"]).to_csv(path, index=False)
    return path
