"""Names, and fits that start from labels or from an earlier fit."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

from inference import MCEM, SVI, CollapsedGibbs, fit, load
from inference.core.result import solution_of
from ppl_models import MDGMM, SIRM, InputError, Table, datasets
from tests.inference.mdgmm.test_roles import crossed

NAMES = {0: "Loyal", 2: "Lapsed"}


def customers(sizes, seed, shift=0.0):
    truth = np.repeat([0, 1, 2], sizes)
    values = 6 * np.eye(3)[truth] + np.random.default_rng(seed).normal(size=(len(truth), 3))
    values[truth == 1, 1] += shift
    return pd.DataFrame(values, columns=["spend", "visits", "returns"]), truth


@pytest.fixture(scope="module")
def first():
    return fit(MDGMM(3), customers([150, 100, 50], 0)[0], seed=0).named(NAMES)


def texts(figure):
    figure.canvas.draw()
    return " ".join(own.get_text() for own in set(figure.findobj(Text)) if own.get_visible())


def test_names_reach_the_summary_the_plots_the_story_and_the_file(first, tmp_path):
    assert first.labels.dtype.kind == "i"
    assert "Cluster 2, Lapsed (50 rows" in first.summary()
    assert texts(first.plot()).count("2: Lapsed") == 2
    tables = {
        part.title: part.table
        for part in solution_of(first).story().parts
        if hasattr(part, "title")
    }
    assert list(tables["The clusters side by side"]) == [
        "0: Loyal",
        "cluster 1",
        "2: Lapsed",
        "all",
    ]
    assert set(tables["Typical rows"]["cluster"]) == {"0: Loyal", "1", "2: Lapsed"}
    first.save(tmp_path / "fit")
    assert load(tmp_path / "fit").names == NAMES
    assert first.named({0: None, 1: "New"}).names == {1: "New", 2: "Lapsed"}
    assert first.names == NAMES


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ({3: "x"}, "no cluster 3"),
        ({"0": "x"}, "whole number"),
        ({1: "Loyal"}, "Two clusters would be named 'Loyal'"),
        ({1: " "}, "some text"),
        (["a", "b"], "must be a dict"),
    ],
)
def test_a_bad_name_is_refused(first, names, cause):
    with pytest.raises(InputError, match=cause):
        first.named(names)


@pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")
@pytest.mark.parametrize(
    ("model", "method"),
    [
        (MDGMM(), None),
        (MDGMM.latent_classes(3), None),
        (MDGMM(3, tied=False), None),
        (MDGMM(3), CollapsedGibbs(chains=2, warmup=10, draws=10)),
        (MDGMM(3), SVI(steps=5)),
    ],
)
def test_a_refit_on_new_rows_keeps_numbers_and_names_and_says_what_changed(first, model, method):
    frame, truth = customers([40, 80, 280], 1, shift=1.5)
    found = fit(model, frame.assign(extra=truth == 1), method, seed=0, start=first)
    assert (found.labels == truth).mean() > 0.99
    assert found.names == NAMES
    said = " ".join(found.summary().split())
    assert "Change in cluster 2: Lapsed. It had 17% of the rows and now has 70%; keeps 100%" in said
    before, after = first.profiles(), frame["visits"][truth == 1].mean()
    before = before.query("cluster == 1 and column == 'visits'")["value"].item()
    assert f"visits went from {before:.1f} to {after:.1f}" in said
    if isinstance(method, CollapsedGibbs):
        assert (found.draws["row_cluster"] == truth).mean() > 0.99


def test_a_refit_needs_only_some_of_the_columns(first):
    frame, truth = customers([40, 80, 280], 1)
    assert (
        fit(MDGMM(3), frame[["spend", "visits"]], seed=0, start=first).labels == truth
    ).mean() > 0.97


def test_known_classes_take_the_first_numbers_and_the_summary_says_so(first):
    frame, truth = customers([150, 100, 50], 1)
    table = Table(frame.assign(k=np.where(frame.index > 294, "Gone", None)), known="k")
    found = fit(MDGMM(3), table, seed=0, start=first)
    assert (found.labels == np.array([1, 2, 0])[truth]).mean() > 0.99
    assert found.names == {0: "Gone", 1: "Loyal"}
    assert "Change in cluster 0: Gone. It was cluster 2;" in found.summary()


@pytest.mark.parametrize("model", [MDGMM(2), MDGMM(), MDGMM.latent_classes(2)])
def test_labels_start_the_fit_in_their_own_mode_and_do_not_bind_it(model):
    frame, _, weak = crossed(400)
    labels = pd.Series(np.array(["p", "q"])[np.where(frame.index < 30, 1 - weak, weak)])
    found = fit(model, frame, seed=0, start=labels.mask(frame.index > 300))
    assert abs((found.labels == weak).mean() - 0.5) > 0.49
    assert found.names == {}


def test_a_start_that_does_not_suit_is_refused(first):
    frame = customers([20, 20, 20], 1)[0]
    network = fit(SIRM(), datasets.karate_club(), "cavi", seed=0)
    for model, table, start, cause in (
        (MDGMM(2), frame, first, "start has 3 clusters, but n_clusters is 2"),
        (MDGMM(), frame, np.arange(60), "max_clusters is 10"),
        (MDGMM(3), frame.add_prefix("x"), first, "has none of them"),
        (MDGMM(3), frame, first.labels, "one label for each of the 60 rows"),
        (MDGMM(3), frame, "fit.pplm", "It has a str"),
        (MDGMM(3), frame, [None] * 60, "no labels"),
        (MDGMM(3), frame, network, "not of a SIRM"),
        (SIRM(), np.eye(6, k=1), first, "Only the MDGMM takes a start"),
    ):
        with pytest.raises(InputError, match=cause):
            fit(model, table, start=start)


def test_a_muted_column_is_not_ranked_and_like_items_show_the_same_level():
    rng, truth = np.random.default_rng(0), np.arange(300) % 2
    chances = np.array([[0.6, 0.02, 0.5, 0.05], [0.98, 0.5, 0.97, 0.4]])
    frame = pd.DataFrame(
        np.array(["no", "yes"])[rng.binomial(1, chances[truth])], columns=list("abcd")
    )
    frame["kind"] = frame["copy"] = np.array(["p", "q"])[truth]
    found = fit(MDGMM(2), frame, MCEM(starts=4), seed=0)
    (muted,) = (name for name in ("kind", "copy") if f"Muted: '{name}'" in found.summary())
    parts = {getattr(part, "title", ""): part for part in solution_of(found).story().parts}
    assert sorted(parts["Which columns matter most"].table.index) == sorted(set(frame) - {muted})
    drawn = texts(found.plot())
    assert drawn.count("= yes") == 4
    assert "= no" not in drawn
