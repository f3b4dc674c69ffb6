"""A run's files appear together or not at all, whatever stops it."""

import errno
import io
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
import pytest

from inference import load, text
from inference.cli import main, outputs
from inference.core import driver
from inference.report import page
from tests.helpers import signalling

QUICK = ("--clusters", 2, "--starts", 2)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def cluster(run, table, tmp_path, monkeypatch):
    monkeypatch.setattr(page, "_render", lambda *_: "a report")  # which is slow to draw
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return lambda *flags: run("cluster", table, *QUICK, "--out", tmp_path / "out", *flags)


def test_a_failed_write_leaves_the_folder_as_it_was_and_keeps_the_fit(
    cluster, tmp_path, monkeypatch
):
    def full(descriptor):
        if len(list(tmp_path.glob("out/.*/new/*"))) > 2:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        assert cluster().status == 1
    assert not (tmp_path / "out").exists()
    assert cluster("--seed", 1).status == 0
    before = contents(tmp_path / "out")
    monkeypatch.setattr(os, "fsync", full)
    failed = cluster("--overwrite", "--seed", 2)
    assert f"No space left on device: {tmp_path / 'out' / 'table.csv'}." in failed.err
    assert contents(tmp_path / "out") == before
    assert "seed 2" in repr(load(failed.err.split("kept as ")[1].strip()[:-1]))


def test_a_move_that_fails_is_undone(cluster, tmp_path, monkeypatch):
    cluster("--seed", 1)
    before, move = contents(tmp_path / "out"), Path.replace

    def locked(source, target):
        if source.parent.name == "new" and source.name == "report.html":
            raise PermissionError(errno.EACCES, "Permission denied", str(source))
        return move(source, target)

    monkeypatch.setattr(Path, "replace", locked)
    assert cluster("--overwrite", "--seed", 2).status == 1
    assert contents(tmp_path / "out") == before


def test_overwrite_removes_the_earlier_runs_files_and_no_others(cluster, run, table, tmp_path):
    out = tmp_path / "out"
    flags = "--method", "mcem", "--latent-classes", "--covariate", "z", "--out", out
    assert run("compare", table, *QUICK, *flags).status == 0
    with (out / "responses.csv").open("a") as file:
        file.write("my note\n")
    (out / "columns.csv").write_text("mine")
    assert {"comparison.csv", "coefficients.csv"} < set(contents(out))
    assert cluster("--overwrite").status == 0
    ours = {"fit.pplm", "labels.csv", "table.csv", "profiles.csv", "report.html"}
    assert set(contents(out)) == ours | {"responses.csv", "columns.csv"}


def test_a_path_that_cannot_be_written_is_found_before_the_fit(run, table, tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "gone")
    for out in (tmp_path / "link", tmp_path / "new" / ("x" * 300)):
        outcome = run("cluster", table, "--out", out)
        assert (outcome.status, "Fitting" in outcome.err) == (1, False)


@pytest.mark.usefixtures("default_signals")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize(
    ("owner", "name", "at"), [(driver, "_call", 5), (outputs, "write_fit", 1), (page, "_render", 1)]
)
def test_a_signal_at_any_stage_still_writes_everything(
    cluster, owner, name, at, number, tmp_path, monkeypatch
):
    signalling(monkeypatch, owner, name, number, at)
    assert cluster().status == 130
    assert len(contents(tmp_path / "out")) == 5
    assert len(load(tmp_path / "out/fit.pplm").labels) == 60


@pytest.mark.slow
def test_a_closed_standard_output_loses_nothing(table, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "inference.cli", "cluster", table, *QUICK, "--out", tmp_path]
    done = subprocess.run(list(map(str, command)), stdout=writer, stderr=writer)
    os.close(writer)
    assert (done.returncode, len(contents(tmp_path))) == (0, 5)


def test_predict_writes_utf_8_whatever_the_systems_code_page(cluster, tmp_path, monkeypatch):
    cluster()
    (tmp_path / "new.csv").write_text("id,x,y,z\nŁukasz,0,0,0\nZoë,6,6,6\n", encoding="utf-8")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding="cp1252"))
    with pytest.raises(SystemExit):
        main(["predict", str(tmp_path / "out"), str(tmp_path / "new.csv")])
    assert "Łukasz" in sys.stdout.buffer.getvalue().decode("utf-8")


def test_a_command_is_quoted_for_the_systems_shell(monkeypatch):
    words = [r"C:\data\a.csv", "my data.csv", "R&D", 'say "hi"', "C:\\my folder\\", "a=1,2"]
    assert text.quoted(words[1]) == "'my data.csv'"
    monkeypatch.setattr(text.sys, "platform", "win32")
    expected = [words[0], '"my data.csv"', '"R&D"', r'"say \"hi\""', r'"C:\my folder\\"', '"a=1,2"']
    assert list(map(text.quoted, words)) == expected


def test_the_same_command_takes_the_checkpoints_seed(cluster, tmp_path):
    flags = "--checkpoint", tmp_path / "out/run.ckpt", "--overwrite", "--time-limit", 600
    first, second = (cluster(*flags).out.split("with seed ")[1].split(".")[0] for _ in range(2))
    assert first == second
    assert "differ in the seed" in cluster(*flags, "--seed", int(first) + 1).err
    assert "Raise --time-limit" in cluster("--overwrite", "--time-limit", 1e-6).err


def test_a_folder_of_parquet_files_is_fitted_whole_and_labelled_in_parquet(run, table, tmp_path):
    frame, out = (
        pd.read_csv(table).assign(id=lambda own: "n" + own["id"].astype(str)),
        tmp_path / "out",
    )
    (folder := tmp_path / "rows").mkdir()
    for at in range(12):
        frame[5 * at : 5 * at + 5].to_parquet(folder / f"part-{at}.parquet", index=False)
    flags = *QUICK, "--out", out, "--name", "1=Few", "--overwrite"
    assert run("cluster", folder, *flags).status == 0
    labels = pd.read_parquet(out / "labels.parquet")
    assert labels["row"].tolist() == list(range(1, 61))
    assert load(out / "fit.pplm").labels.equals(labels.set_index("row")["cluster"])
    assert labels["id"].tolist() == frame["id"].tolist()
    assert labels["cluster_name"].fillna("").tolist() == [""] * 40 + ["Few"] * 20
    assert run("cluster", table, *flags).status == 0
    assert not (out / "labels.parquet").exists()
    frame.drop(columns="x").to_parquet(folder / "late.PARQUET")
    assert "has 'x'. Give them all" in run("cluster", folder, *flags).err
    (folder / "late.PARQUET").write_bytes(b"PAR1 and no more")
    assert "late.PARQUET is cut short" in run("cluster", folder, *flags).err
    assert "is a folder" in run("cluster", out, "--out", tmp_path / "other").err
