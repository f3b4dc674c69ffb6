"""Users' text stays text, and a stopped command loses nothing."""

import csv
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

from inference import load
from inference.core.driver import Driver
from inference.core.result import solution_of
from inference.report import parts

NAMES = ["<script>", "=1+1", "$x_{", "[bold]"]
MATHS, ESCAPE = "$x_{$", "\x1b[31mred"
PLAIN_IRM = ("--no-relevance", "--no-degree-corrected")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def drawn(monkeypatch):
    """Collect the report's plot labels as matplotlib draws them, and fail on any maths."""
    texts, render = [], parts.to_png

    def spy(figure, dpi):
        png = render(figure, dpi)
        for text in figure.findobj(Text):
            plain, maths = text._preprocess_math(text.get_text())
            assert not maths
            texts.append(plain)
        return png

    monkeypatch.setattr(parts, "to_png", spy)
    return texts


def assert_stays_text(folder, outcome, drawn):
    assert outcome.status == 0
    report = Page(folder / "report.html")
    assert "script" not in report.tags
    for name in NAMES:
        assert name in report.text
        assert name in outcome.out
        assert any(name in text for text in drawn)
    assert "\x1b" not in outcome.out + outcome.err + report.text


def first_column(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return [row[0] for row in csv.reader(file)]


@pytest.mark.parametrize("command", [("cluster", "--clusters", 2), ("cocluster",)])
def test_names_in_a_table_stay_text(run, command, drawn, tmp_path):
    rng, group = np.random.default_rng(0), np.arange(48) % 2
    frame = pd.DataFrame(rng.normal(6 * group[:, None], size=(48, 3)), columns=NAMES[:3])
    frame[NAMES[3]] = np.where(group, "<script>", "=1+1")
    frame[MATHS] = np.where(group, ESCAPE, "[bold]")
    identifiers = [*NAMES, "@A1", "+1", "-1+1", "-5", *(f"r{row}" for row in range(40))]
    frame.set_axis(pd.Index(identifiers, name="=id")).to_csv(path := tmp_path / "table.csv")
    assert_stays_text(tmp_path, run(*command, path, "--out", tmp_path, "--seed", 0), drawn)
    safe = ["<script>", "'=1+1", "$x_{", "[bold]", "'@A1", "'+1", "'-1+1", "-5"]
    assert first_column(tmp_path / "labels.csv")[:9] == ["'=id", *safe]
    if command == ("cocluster",):
        assert first_column(tmp_path / "columns.csv")[1:5] == safe[:4]
    shown = run("inspect", path).out
    assert "\x1b" not in shown
    assert all(name in shown for name in (*NAMES, r"\x1b[31mred"))


def test_names_of_nodes_stay_text(run, drawn, tmp_path):
    groups = [[*NAMES[:2], *"abcd"], [*NAMES[2:], MATHS, ESCAPE, *"efg"]]
    pairs = [(a, b) for group in groups for at, a in enumerate(group) for b in group[at + 1 :]]
    pd.DataFrame(pairs, columns=["from", "to"]).to_csv(path := tmp_path / "e.csv", index=False)
    outcome = run("network", path, "--out", tmp_path, "--seed", 0, *PLAIN_IRM)
    assert_stays_text(tmp_path, outcome, drawn)
    assert first_column(tmp_path / "labels.csv")[:3] == ["node", "<script>", "'=1+1"]


def test_ctrl_c_writes_what_was_reached(run, table, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Driver, "_watch", interrupt)  # it is called after each round
    outcome = run(
        "cluster", table, "--clusters", 2, "--out", tmp_path, "--no-index", "--ignore", "id"
    )
    assert outcome.status == 130
    assert "warning: The fit was interrupted" in outcome.err
    assert not load(tmp_path / "fit.pplm").converged
    assert first_column(tmp_path / "labels.csv") == ["row", *map(str, range(1, 61))]
    assert "was interrupted" in Page(tmp_path / "report.html").text


STALLS_IN_A_SAVE = """
import sys, numpy
from inference.cli import main

def stall(file, array, **options):
    file.write(array.tobytes())
    print("saving", flush=True)
    sys.stdin.read()

numpy.lib.format.write_array = stall
main()
"""


@pytest.mark.slow
def test_a_kill_during_a_save_leaves_the_earlier_files_whole(run, table, tmp_path):
    arguments = ["cocluster", str(table), "--out", str(tmp_path), "--overwrite", "--quiet"]
    assert run(*arguments, "--seed", 1).status == 0
    earlier = {path: path.read_bytes() for path in tmp_path.iterdir()}
    command = [sys.executable, "-c", STALLS_IN_A_SAVE, *arguments, "--seed", "2"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        said = process.stdout.readline()
        process.kill()
    assert said.strip() == b"saving"
    assert {path: path.read_bytes() for path in earlier} == earlier
    assert solution_of(load(tmp_path / "fit.pplm")).origin.seed == 1
