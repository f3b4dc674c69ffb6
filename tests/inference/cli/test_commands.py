"""Each command, from a file to its results."""

import gc
import io
import re
import shlex
import subprocess
import sys
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer

import inference
from inference import load
from inference.cli.advice import with_flags
from inference.cli.app import app
from inference.core.result import solution_of

GROUPS = [0] * 40 + [1] * 20


def read(source):
    return pd.read_csv(source, dtype={"id": str}, keep_default_na=False)


@pytest.fixture(scope="module")
def clustered(run, table, tmp_path_factory):
    folder = tmp_path_factory.mktemp("results") / "new" / "folder"
    return folder, run("cluster", table, "--clusters", 2, "--out", folder)


def test_help_imports_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "inference.cli", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"torch", "pandas", "numpy", "matplotlib"}
    assert "cocluster" in done.stdout


@pytest.mark.slow
def test_cluster_imports_nothing_that_only_other_commands_need(table, tmp_path):
    code = "import sys, inference.cli\ntry: inference.cli.main()\nfinally: print(*sys.modules)"
    arguments = ["cluster", table, "--clusters", "2", "--out", tmp_path, "--quiet"]
    command = [sys.executable, "-c", code, *arguments]
    imported = set(subprocess.check_output(command, text=True).split())
    assert (tmp_path / "report.html").read_text().rstrip().endswith("</html>")
    assert "inference.mdgmm" in imported
    others = {"inference.sirm", "inference.coclustering", "inference.comparison.compare"}
    readers = {"ppl_models.data.read_relation", "networkx", "pyreadstat"}
    assert not imported & {*others, *readers, "arviz", "xarray"}


def test_a_callers_garbage_collector_is_left_as_it_was(run):
    before = gc.get_threshold()
    assert run("--version").status == 0
    assert gc.get_threshold() == before


def test_cluster_writes_labels_with_the_identifiers(clustered):
    folder, outcome = clustered
    assert outcome.status == 0
    assert sorted(path.name for path in folder.iterdir()) == [
        "fit.pplm",
        "labels.csv",
        "profiles.csv",
        "report.html",
        "table.csv",
    ]
    labels = read(folder / "labels.csv")
    assert labels["id"].tolist() == [f"{row:03}" for row in range(60)]
    assert labels["cluster"].tolist() == load(folder / "fit.pplm").labels.tolist() == GROUPS
    assert outcome.out.startswith("MDGMM: 2 clusters in 60 rows")
    assert outcome.err.startswith("warning: Left out 'site' (constant).\nFitting 60 rows")


def test_the_report_is_whole_and_needs_no_network(clustered):
    page = (clustered[0] / "report.html").read_text("utf-8")
    for part in (
        "Cluster 1 (20 rows",
        ">constant</td>",
        "Predictive checks",
        "pyro-ppl",
        "MCEM(",
    ):
        assert part in page
    sources = re.findall(r'(?:src|href)="(.{5})', page)
    assert sources.count("data:") >= 3
    assert all(source.startswith(("data:", "#")) for source in sources)
    assert not re.search(r"<script|<link|@import|url\(", page)
    order = (
        "Cluster 0 (",
        "side by side",
        "matter most</h3>",
        "Typical rows",
        "fit no cluster",
        "Architecture",
    )
    assert sorted(order, key=page.index) == list(order)
    assert "<details>\n<summary>Architecture" in page
    assert not re.search(
        r"\de-\d|number\">\d+\.0<", re.sub('src="[^"]*"', "", page).partition("Settings, and")[0]
    )


def test_the_reported_command_repeats_the_run(run, clustered):
    folder = clustered[0]
    before = load(folder / "fit.pplm").history
    command = re.search(r"<pre>(.*)</pre>", (folder / "report.html").read_text("utf-8"))[1]
    outcome = run(*shlex.split(unescape(command))[1:], "--overwrite", "--quiet")
    assert outcome[:2] == (0, "")
    pd.testing.assert_series_equal(
        load(folder / "fit.pplm").history["objective"], before["objective"]
    )


def test_predict_labels_one_row_alone(run, clustered, tmp_path):
    (tmp_path / "new.csv").write_text("z;note;y;id;x\n6,1;hello;?;007;5,9\n")
    outcome = run("predict", clustered[0], tmp_path / "new.csv")
    assert read(io.StringIO(outcome.out))[["id", "cluster"]].to_numpy().tolist() == [["007", 1]]


def test_cocluster_and_predict_agree(run, table, tmp_path):
    assert run("cocluster", table, "--out", tmp_path, "--seed", 0, "--max-views", 1).status == 0
    assert run("predict", tmp_path / "fit.pplm", table, "--out", tmp_path / "new.csv").status == 0
    assert read(tmp_path / "labels.csv")["view_0"].tolist() == GROUPS
    assert read(tmp_path / "new.csv")["view_0"].tolist() == GROUPS
    assert read(tmp_path / "columns.csv")["column"].tolist() == ["x", "y", "z"]
    assert read(tmp_path / "broad-columns.csv")["view"].tolist() == [0, 0, 0]
    assert read(tmp_path / "broad-labels.csv")["view_0"].tolist() == GROUPS
    assert read(tmp_path / "table.csv")["broad_view_0"].tolist() == GROUPS


def test_network_and_predict(run, edges, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run("network", edges, "--seed", 0, "--no-relevance").status == 0
    labels = read("edges-network/labels.csv").set_index("node")["cluster"]
    assert labels.to_dict() == {node: int(node[0] == "b") for node in labels.index}
    (tmp_path / "pairs.csv").write_text("a0,a1\na2,b1\n")
    answer = read(io.StringIO(run("predict", "edges-network", "pairs.csv").out))
    assert answer["target"].tolist() == ["a1", "b1"]
    assert answer["probability"][0] > 0.8 > 0.2 > answer["probability"][1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("hub", "flags", "corrected", "said"),
    [
        (False, [], False, "degrees are even"),
        (True, [], True, "degrees are uneven"),
        (False, ["--degree-corrected"], True, None),
        (True, ["--no-degree-corrected"], False, None),
    ],
)
def test_network_corrects_uneven_degrees_unless_told(
    run, edges, tmp_path, hub, flags, corrected, said
):
    spokes = "".join(f"a0,leaf{at}\n" for at in range(20 * hub))
    (path := tmp_path / "edges.csv").write_text(edges.read_text() + spokes)
    outcome = run("network", path, "--out", tmp_path, "--seed", 0, *flags)
    result, labels = load(tmp_path / "fit.pplm"), read(tmp_path / "labels.csv")
    assert result.model.degree_corrected == corrected
    assert said in outcome.err if said else "The degrees are" not in outcome.err
    assert list(labels) == ["node", "cluster", "relevance", "probability", "coarse_cluster"]
    assert labels["coarse_cluster"].tolist() == result.coarsen().tolist()


def test_two_domains_share_one_file_of_labels(run, tmp_path):
    (tmp_path / "likes.csv").write_text("user,item\n1,1\n1,2\n2,1\n3,3\n")
    assert (
        run("network", tmp_path / "likes.csv", "--bipartite", "--out", tmp_path, "--seed", 0)[0]
        == 0
    )
    labels = read(tmp_path / "labels.csv")
    assert labels.groupby("domain")["node"].agg(list).to_dict() == {
        "row": [1, 2, 3],
        "column": [1, 2, 3],
    }


@pytest.mark.slow
def test_compare_ranks_the_engines(run, table, tmp_path):
    outcome = run("compare", table, "--model", "cocluster", "--out", tmp_path, "--seed", 0)
    scores = read(tmp_path / "comparison.csv")
    assert sorted(scores["fit"]) == ["CAVI", "SVI"]
    assert scores["elpd"].is_monotonic_decreasing
    assert solution_of(load(tmp_path / "fit.pplm")).origin.method == scores["fit"][0]
    assert "elpd" in outcome.out
    assert "Scores, best first" in (tmp_path / "report.html").read_text("utf-8")


def test_inspect_shows_the_reading_and_obeys_the_options(run, edges, tmp_path):
    (path := tmp_path / "a.csv").write_text("n;size;k;x;y\n1;S;0;1,5;a\n2;<=L;1;2;a\n3;M;2;?;a\n")
    options = ["--levels", "size=S,M,<=L", "--trials", "k=4", "--type", "n=categorical"]
    shown = run("inspect", path, *options).out
    for line in (
        "Separator: +semicolon",
        "Decimal mark: +comma",
        r"Gaps: +'\?' \(1\)",
        "n +categorical +declared",
        "size +ordinal .* 'S', 'M', '<=L'",
        "k +count .* 0 to 4",
        "y +left out +constant",
    ):
        assert re.search(f"^{line}", shown, re.MULTILINE)
    assert "14 nodes, 43 directed links" in run("inspect", edges, "--network", "--directed").out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("cluster absent.csv", "no such file"),
        ("cluster .", "is a folder"),
        ("cluster TABLE --ignore site --clusters many", "--clusters needs a whole number"),
        ("cluster TABLE --method cavi", "mcem or gibbs or svi"),
        ("cluster TABLE --type x", "COLUMN=TYPE"),
        ("cluster TABLE --type x=big", "must be one of"),
        ("cluster TABLE --type w=count", "no column 'w'"),
        ("cluster TABLE --header 1 --no-header", "contradict"),
        ("cluster TABLE --out TABLE", "is a file"),
        ("cluster TABLE --jobs 0", "--jobs"),
        ("inspect TABLE --directed", "is for a network"),
        ("predict TABLE TABLE", "not a saved fit"),
        ("predict fit.pplm TABLE --out TABLE --overwrite", "is an input"),
    ],
)
def test_a_mistake_gets_one_line(run, table, arguments, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = run(*(table if word == "TABLE" else word for word in arguments.split()))
    assert outcome[:2] == (1, "")
    assert re.fullmatch(f"error: .*{cause}.*\n", outcome.err)
    assert not list(tmp_path.iterdir())


def test_nothing_is_overwritten_and_nothing_is_read_first(run, tmp_path):
    (tmp_path / "report.html").write_text("mine")
    outcome = run("cluster", tmp_path / "absent.csv", "--out", tmp_path)
    assert outcome.status == 1
    assert "Pass --overwrite" in outcome.err
    assert (tmp_path / "report.html").read_text() == "mine"


def test_advice_names_flags_and_leaves_the_users_text():
    message = "It's 'sheet=1'. Pass decimal=',', header=False or self_loops=True."
    assert with_flags(message) == "It's 'sheet=1'. Pass --decimal ',', --no-header or --self-loops."


@pytest.mark.slow
def test_the_demo_shows_the_three_models(run, tmp_path):
    outcome = run("demo", "--out", tmp_path)
    scores = [float(score) for score in re.findall(r"adjusted Rand index (\S+)", outcome.out)]
    assert len(scores) == 3
    assert min(scores) > 0.9
    assert "island = Dream" in outcome.out
    plots = [path.read_bytes()[:4] for path in tmp_path.glob("*/clusters.png")]
    assert plots == [b"\x89PNG"] * 3


def test_predict_reads_a_file_as_the_fit_read_its_own(run, table, tmp_path):
    frame = read(table).drop(columns="site")
    frame.loc[:4, "x"] = 777
    frame.loc[5, "y"] = -5555
    path = tmp_path / "odd.txt"
    path.write_text("x:y\n" + frame.to_csv(index=False, sep=":", decimal=","), "cp1250")
    options = "--separator", ":", "--header", 2, "--missing", "x=777", "--missing", "-5555"
    assert run("cluster", path, *options, "--clusters", 2, "--out", tmp_path / "fit").status == 0
    frame.to_csv(tmp_path / "plain.csv", index=False)
    for each in (path, tmp_path / "plain.csv"):
        assert (
            read(io.StringIO(run("predict", tmp_path / "fit", each).out))["cluster"].tolist()
            == GROUPS
        )


def test_an_absent_column_is_gaps_only_when_asked(run, clustered, table, tmp_path):
    read(table).drop(columns="y").to_csv(path := tmp_path / "new.csv", index=False)
    assert "--absent-as-gaps" in run("predict", clustered[0], path).err
    outcome = run("predict", clustered[0], path, "--absent-as-gaps")
    assert read(io.StringIO(outcome.out))["cluster"].tolist() == GROUPS
    assert "no column 'y'" in outcome.err


def test_inspect_shows_a_stray_code_and_its_flag(run, table, tmp_path):
    frame = read(table)
    frame.loc[:2, "x"] = -999
    frame.to_csv(tmp_path / "coded.csv", index=False)
    outcome = run("inspect", tmp_path / "coded.csv")
    assert "-999 to " in outcome.out
    assert "--missing x=-999" in outcome.err


def test_the_users_whole_table_comes_back_as_it_was_written(run, table, tmp_path):
    frame = pd.read_csv(table, dtype=str).assign(cluster="mine", note=["NA", "=1+1", "1.50"] * 20)
    frame.loc[3, "x"] = "n/a"
    frame.to_csv(path := tmp_path / "table.csv", index=False)
    before = path.read_bytes()
    assert run("cluster", path, "--clusters", 2, "--ignore", "note", "--out", tmp_path).status == 0
    back = pd.read_csv(tmp_path / "table-clusters.csv", dtype=str, keep_default_na=False)
    assert list(back) == [*frame, "found_cluster", "probability"]
    pd.testing.assert_frame_equal(back[list(frame)], frame.replace("=1+1", "'=1+1"))
    assert (back["found_cluster"].astype(int).tolist(), path.read_bytes()) == (GROUPS, before)


def test_described_columns_and_weights_stay_out_of_the_fit(run, table, tmp_path):
    frame = read(table).assign(w=[1] * 40 + [6] * 20, age=[20.5, 30, 40, 50] * 10 + [70, 71] * 10)
    frame.assign(town=["Ely"] * 45 + ["Bath"] * 15).to_csv(path := tmp_path / "a.csv", index=False)
    options = (
        "--weights",
        "w",
        "--describe",
        "age",
        "--describe",
        "town",
        "--type",
        "age=continuous",
    )
    outcome = run("cluster", path, *options, "--clusters", 2, "--out", tmp_path)
    assert "Cluster 0 (20 rows, 75% by weight)" in outcome.out
    assert set(load(tmp_path / "fit.pplm").profiles()["column"]) == {"x", "y", "z"}
    lines = pd.read_csv(tmp_path / "profiles.csv").query("cluster == 0 and not fitted")
    assert lines.set_index("column")["value"]["age"] == pytest.approx(70.5)
    assert lines.set_index("level")["value"]["Bath"] == pytest.approx(0.75)
    assert "How they differ on other columns" in (tmp_path / "report.html").read_text("utf-8")


def test_advice_names_a_flag_that_works(run, table, tmp_path):
    options = table, "--clusters", 2, "--out", tmp_path, "--overwrite"
    outcome = run("cluster", *options, "--max-iter", 1, "--starts", 2)
    for text in (outcome.out, outcome.err, (tmp_path / "report.html").read_text("utf-8")):
        assert "Raise --max-iter." in " ".join(text.split())
    assert len(load(tmp_path / "fit.pplm").stability) == 2
    assert "--draws has no use with MCEM" in run("cluster", *options, "--draws", 5).err


def test_every_setting_that_a_message_advises_has_a_flag():
    sources = "".join(path.read_text() for path in Path(inference.__file__).parent.rglob("*.py"))
    advised = set(
        re.findall(r"(?:Raise|Give|see) (\w+ in (?:MCEM|CAVI|SVI|Coll\w+|SIRM))", sources)
    )
    advised |= {"Lower n_clusters.", "Raise max_clusters", "draws and warmup in CollapsedGibbs"}
    commands = typer.main.get_command(app).commands.values()
    flags = {flag for command in commands for option in command.params for flag in option.opts}
    assert len(advised) > 10
    for text in advised:
        assert set(re.findall(r"--[a-z-]+", with_flags(text)) or [text]) <= flags


def test_muting_can_be_turned_off(run, table, tmp_path):
    frame = read(table).assign(a=[*"pqr"] * 20, b=[*"stu"] * 20, c=[*"vw"] * 30)
    frame.to_csv(path := tmp_path / "a.csv", index=False)
    options = "cluster", path, "--clusters", 2, "--out", tmp_path, "--overwrite"
    assert "--no-muting" in run(*options).out
    assert "Muted" not in run(*options, "--no-muting").out


def test_a_gap_marker_may_hold_an_equals_sign(run, table, tmp_path):
    frame = read(table).astype(str)
    frame.loc[:2, "x"] = "9=refused"
    frame.to_csv(path := tmp_path / "a.csv", index=False)
    assert "'9=refused' (3)" in run("inspect", path, "--missing", "9=refused").out
    assert "no column 'X'" in run("inspect", table, "--missing", "X=9").err


def test_profiles_keep_values_in_tiny_units(run, table, tmp_path):
    frame = read(table)
    frame.assign(x=frame["x"] * 1e-12).to_csv(path := tmp_path / "a.csv", index=False)
    assert run("cluster", path, "--clusters", 2, "--out", tmp_path).status == 0
    line = pd.read_csv(tmp_path / "profiles.csv").query("cluster == 1 and column == 'x'")
    assert line["value"].item() * 1e12 == pytest.approx(frame["x"][40:].mean())


def test_an_alternative_becomes_the_answer(run, tmp_path):
    rng, rows = np.random.default_rng(0), np.arange(200)
    groups = np.repeat(np.column_stack([rows % 2, rows // 2 % 2]), 3, axis=1)
    frame = pd.DataFrame(rng.normal(5 * groups), columns=list("abcxyz"))
    frame.to_csv(path := tmp_path / "a.csv", index=False)
    options = path, "--clusters", 2, "--seed", 0
    assert "Alternative 1 makes 2 clusters" in run("cluster", *options, "--out", tmp_path / "a").out
    assert "Other ways to group the rows" in (tmp_path / "a/report.html").read_text("utf-8")
    assert run("cluster", *options, "--alternative", 1, "--out", tmp_path / "b").status == 0
    first, second = (load(tmp_path / name / "fit.pplm") for name in "ab")
    assert second.converged
    assert (pd.crosstab(second.labels, first.alternatives[0].labels) > 0).sum().sum() == 2
    assert (
        "the search found"
        in run("cluster", *options, "--alternative", 3, "--out", tmp_path / "c").err
    )
    assert "no use with compare" in run("compare", *options, "--alternative", 1).err
