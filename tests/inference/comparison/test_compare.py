import numpy as np
import pandas as pd
import pytest

from inference import MCEM, SVI, CollapsedGibbs, compare, fit
from inference.comparison.hiding import Split, split
from inference.core.result import solution_of
from ppl_models import MDGMM, SIRM, DataWarning, InputError, MultipleCoClustering, Table, datasets
from ppl_models.data.table import as_cells
from tests.contract.cases import CASES, NETWORK, TABLE, VIEWS
from tests.ppl_models.mdgmm.helpers import every_type

pytestmark = pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")


def test_three_clusters_beat_one():
    frame = datasets.simulate_table(400, 3, separation=10, seed=0)[0]
    comparison = compare({"one": MDGMM(1), "three": MDGMM(3)}, frame, MCEM(starts=2), seed=0)
    table = comparison.table
    assert table.index.tolist() == ["three", "one"]
    assert table["n_clusters"].tolist() == [3, 1]
    assert table["agreement"].tolist() == [1, 0]
    assert table.loc["one", "difference"] < -2 * table.loc["one", "difference_se"]
    assert "three predicts best" in repr(comparison)


def test_the_sirm_beats_the_irm_when_nodes_are_noise():
    relation = datasets.simulate_relation(
        160, 120, 15, within=0.95, between=0.02, background=0.4, directed=True, seed=0
    )[0]
    models = {"IRM": SIRM(relevance=False), "SIRM": SIRM()}
    comparison = compare(models, relation, CollapsedGibbs(draws=60, chains=2), holdout=0.2, seed=0)
    assert comparison.table.index[0] == "SIRM"
    assert "are links" in comparison.held_out


def test_engines_are_named_timed_and_plotted():
    comparison = compare(MDGMM(2), TABLE, [MCEM(starts=1), SVI(steps=50, starts=1)], seed=0)
    assert set(comparison.fits) == {"MCEM", "SVI"}
    assert comparison.table["elpd"].is_monotonic_decreasing
    for name, trace in comparison.history.groupby("fit"):
        assert len(trace) > 2
        assert trace["seconds"].is_monotonic_increasing
        assert (
            trace.iloc[-1].tolist()[1:] == comparison.table.loc[name, ["seconds", "elpd"]].tolist()
        )
    comparison.plot().canvas.draw()
    assert "<table" in comparison._repr_html_()


@pytest.mark.parametrize("case", ["mdgmm", "coclustering", "mdgmm-svi"])
def test_a_hidden_cell_does_not_reach_the_fit(case):
    model, frame, engine = CASES[case]
    types = Table(frame).types
    (first,) = compare(model, Table(frame, types), engine, seed=0).fits.values()
    hidden = np.isnan(solution_of(first).data.values) & frame.notna().to_numpy()
    changed = frame.copy()
    changed.loc[hidden[:, 0], "continuous_1"] = 1e4 + np.arange(hidden[:, 0].sum())
    changed.loc[hidden[:, frame.columns.get_loc("binary_1")], "binary_1"] = "yes"
    assert not changed.equals(frame)
    (second,) = compare(model, Table(changed, types), engine, seed=0).fits.values()
    pd.testing.assert_frame_equal(first.history, second.history)
    pd.testing.assert_series_equal(first.log_prob(frame), second.log_prob(frame))


def test_a_cells_score_is_its_conditional_density():
    cells = every_type(80)
    hiding = split(cells, 0.2, np.random.default_rng(0))
    result = fit(MDGMM(2), hiding.visible, MCEM(starts=1), seed=0)
    scores = solution_of(result).held_out(cells)
    np.testing.assert_array_equal(np.isfinite(scores), hiding.mask)
    at = [feature.name for feature in cells.schema.features].index("colour")
    row = hiding.mask[:, at].argmax()
    options = pd.concat([hiding.visible.frame[row : row + 1]] * 3).assign(
        colour=["red", "green", "blue"]
    )
    joint = np.exp(result.log_prob(options).to_numpy())
    truth = (options["colour"] == cells.frame["colour"][row]).to_numpy()
    assert np.exp(scores[row, at]) == pytest.approx(joint[truth].item() / joint.sum(), rel=0.02)


def test_scores_are_in_the_users_units():
    frame = TABLE.filter(like="continuous")
    models = [MDGMM(2), VIEWS]
    plain, scaled = (compare(models, data, seed=0).table["elpd"] for data in (frame, frame * 10))
    np.testing.assert_allclose(plain - scaled, np.log(10), atol=1e-3)


def test_the_standard_error_is_clustered():
    def standard_error(scores, groups):
        return Split(None, None, None, groups, "").standard_error(scores)

    rng = np.random.default_rng(0)
    scores = rng.normal(size=50)
    assert standard_error(scores, np.arange(50)) == pytest.approx(pd.Series(scores).sem())
    repeated = standard_error(np.repeat(scores, 4), np.repeat(np.arange(50), 4))
    assert repeated == pytest.approx(pd.Series(scores).sem())


def test_ties_in_a_continuous_column_warn():
    with pytest.warns(DataWarning, match="'spend'"):
        split(as_cells(every_type(60)), 0.1, np.random.default_rng(0))


@pytest.mark.parametrize(
    ("model", "data", "options", "message"),
    [
        (MDGMM(2), TABLE, {"holdout": 1}, "below 1"),
        (MDGMM(2), TABLE, {"holdout": 1e-9}, "fewer than two rows"),
        (MDGMM(2), TABLE, {"methods": ["cavi"]}, "not a method"),
        ({}, TABLE, {}, "nothing to compare"),
        ([SIRM(), MDGMM(2)], NETWORK, {}, "Expected a DataFrame"),
    ],
)
def test_bad_comparisons_are_refused(model, data, options, message):
    with pytest.raises(InputError, match=message):
        compare(model, data, seed=0, **options)


@pytest.mark.slow
def test_all_methods_are_measured_against_the_sampler():
    found = compare(SIRM(), datasets.southern_women(), "all", seed=0)
    table, fits = found.table, found.fits
    assert set(table.index) == {"CollapsedGibbs", "CAVI", "SVI"}

    def together(result):
        shares = []
        for name in ("cluster", "column_cluster"):
            draws = result.draws[name].to_numpy().reshape(-1, result.draws[name].shape[2])
            one, other = np.triu_indices(draws.shape[1], 1)
            shares += list(((draws[:, one] == draws[:, other]) & (draws[:, one] >= 0)).mean(axis=0))
        return np.array(shares)

    expected = np.abs(together(fits["CAVI"]) - together(fits["CollapsedGibbs"])).mean()
    own, floor = table.loc["CollapsedGibbs", ["distance", "distance_floor"]]
    assert abs(table.loc["CAVI", "distance"] - expected) < own + 1e-3  # the triangle inequality
    assert floor / 2 < own < 3 * floor < expected
    assert found.history.groupby("fit")["distance"].last().to_dict() == table["distance"].to_dict()

    def colours(comparison):
        legend = comparison.plot().axes[0].get_legend()
        return {
            t.get_text(): line.get_color()
            for t, line in zip(legend.texts, legend.get_lines(), strict=True)
        }

    others = compare(SIRM(), datasets.karate_club(), ["cavi"], seed=0)
    assert "distance" not in others.table
    assert colours(others)["CAVI"] == colours(found)["CAVI"] != colours(found)["SVI"]


def test_co_clusterings_distance_averages_over_the_columns_views():
    table = datasets.simulate_views(24, 8, row_clusters=(2, 2), families=["continuous"], seed=0)[0]
    engines = {"cavi": "cavi", "gibbs": CollapsedGibbs(draws=100, chains=2)}
    found = compare(MultipleCoClustering(), table, engines, seed=0)
    draws = found.fits["gibbs"].draws
    ascent = found.fits["cavi"]
    one, other = np.triu_indices(24, 1)
    rows = (
        draws["row_cluster"].isel(view=draws["column_view"]).transpose(..., "column", "row").values
    )
    sampled = (rows[..., one] == rows[..., other]).mean(axis=(0, 1))
    shares = [ascent.probabilities[view].to_numpy() for view in ascent.columns["view"]]
    expected = np.abs(sampled - [(own[one] * own[other]).sum(axis=1) for own in shares]).mean()
    distance = found.table["distance"]
    assert distance["cavi"] == pytest.approx(expected, abs=0.005 + distance["gibbs"])


def test_a_sampler_that_cannot_move_is_not_the_reference():
    engines = {"stuck": CollapsedGibbs(draws=1, chains=1), "long": CollapsedGibbs(draws=200)}
    table = compare(SIRM(), datasets.karate_club(), engines, seed=0).table
    assert 0 < table.loc["long", "distance"] < table.loc["stuck", "distance"] / 2
