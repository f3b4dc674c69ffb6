"""A network's way through the commands, and back to its own file."""

import io
import re

import networkx as nx
import pandas as pd
import pytest

from inference import load


def read(source):
    return pd.read_csv(source, encoding="utf-8-sig")


@pytest.fixture
def club(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    graph = nx.karate_club_graph()
    nx.set_node_attributes(graph, {node: f"Member {node}" for node in graph}, "label")
    nx.write_graphml(nx.relabel_nodes(graph, lambda node: f"n{node}"), "club.graphml")
    ages = pd.DataFrame({"name": [f"Member {n}" for n in graph], "age": range(20, 88, 2)})
    ages[::-1].to_csv("ages.csv", index=False)
    flags = "--weighted", "--attributes", "ages.csv", "--draws", 200, "--out", "out", "--seed", 0
    assert run("network", "club.graphml", *flags).status == 0
    return load("out/fit.pplm")


def test_the_results_join_back_to_the_graph_file(club, tmp_path):
    labels, graph = read("out/labels.csv").set_index("id"), nx.read_graphml("out/network.graphml")
    assert club.model.weighted
    assert nx.utils.edges_equal(graph.edges, nx.read_graphml("club.graphml").edges)
    assert labels["cluster"].to_dict() == dict(graph.nodes(data="cluster"))
    assert labels["node"].to_dict() == dict(graph.nodes(data="label"))
    assert (graph.nodes["n1"]["age"], graph.edges["n0", "n1"]["weight"]) == (22, 4)
    assert set(read("out/profiles.csv")["column"]) == {"club", "age"}
    page, checks = (tmp_path / "out/report.html").read_text("utf-8"), club.check()
    assert "club is Mr. Hi" in page
    assert re.search(rf"reproduces {checks['passed'].sum()} of {len(checks)} ", page)


def test_predict_recommends_and_places_new_nodes(run, club, tmp_path):
    assert len(read(io.StringIO(run("predict", "out", "--recommend", 2).out))) == 68
    for header in ("", "who\n"):
        (tmp_path / "some.csv").write_text(f"{header}Member 5\nMember 7\n")
        some = read(io.StringIO(run("predict", "out", "some.csv", "--recommend", 3).out))
        assert (
            some["target"].tolist()
            == club.recommend(3, ["Member 5", "Member 7"])["target"].tolist()
        )
    edges = [("Ann", "Member 0", 3), ("Member 1", "Ann", 5), ("Bo", "Member 33", 1)]
    pd.DataFrame(edges, columns=["source", "target", "weight"]).to_csv("new.csv", index=False)
    placed = read(io.StringIO(run("predict", "out", "new.csv", "--new-nodes").out)).set_index(
        "node"
    )
    assert placed["cluster"].to_dict() == club.predict(edges).to_dict()
    assert placed["probability"].tolist() == pytest.approx(
        club.predict_proba(edges).max(axis=1), abs=1e-6
    )
    graph = nx.empty_graph(["Cy"])
    graph.add_weighted_edges_from(edges)
    nx.write_graphml(graph, "new.graphml")
    whole = read(io.StringIO(run("predict", "out", "new.graphml", "--new-nodes").out))
    assert whole["node"].tolist() == ["Ann", "Bo", "Cy"]
    assert whole["probability"][:2].tolist() == placed["probability"].tolist()
    for arguments, message in (
        ((), "needs a FILE"),
        (("new.csv", "--new-nodes", "--recommend", 1), "Give one"),
        (("new.csv", "--recommend", 1), "'Ann'"),
        (("--recommend", 1, "--separator", ";"), "no use without a FILE"),
    ):
        outcome = run("predict", "out", *arguments)
        assert (outcome.status, message in outcome.err) == (1, True)
