"""What a user reads from a fit, and does with it."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import trapezoid

from inference import CAVI, fit, load
from inference.core.result import solution_of
from inference.plots.style import to_png
from ppl_models import InputError, MultipleCoClustering, Table, datasets
from ppl_models.model import encode

QUICK = CAVI(starts=2)


def quick(data, **options):
    return fit(MultipleCoClustering(**options), data, QUICK, seed=0, progress=False)


def of_family(fitted, family):
    """The family's columns in views with structure."""
    columns = fitted.columns
    structured = fitted.n_clusters[columns["view"]].to_numpy() > 1
    return columns.index[(columns["family"] == family) & structured]


def test_everything_is_numbered_by_decreasing_size(fitted):
    columns = fitted.columns
    labellings = [columns["view"], *(own["cluster"] for _, own in columns.groupby("view"))]
    for labels in [*labellings, *(labels for _, labels in fitted.labels.items())]:
        sizes = np.bincount(labels)
        assert sizes.min() > 0
        assert (np.diff(sizes) <= 0).all()
    assert (columns["cluster_probability"] <= columns["view_probability"] + 1e-12).all()


def test_predict_repeats_the_labels_in_any_batch(planted, fitted):
    frame = planted[0].frame
    pd.testing.assert_frame_equal(fitted.predict(frame), fitted.labels)
    pd.testing.assert_frame_equal(fitted.predict_proba(frame), fitted.probabilities)
    few = frame.iloc[[7, 3], ::-1].assign(extra=1)
    for method in (fitted.predict_proba, fitted.log_prob):
        np.testing.assert_allclose(method(few), method(frame).loc[[7, 3]])
        assert method(frame.iloc[:0]).empty


def test_an_empty_row_gets_the_clusters_weights(planted, fitted):
    empty = planted[0].frame.iloc[:0].reindex(["new"])
    expected = fitted.probabilities.mean()
    np.testing.assert_allclose(fitted.predict_proba(empty).loc["new"], expected, atol=1e-4)
    assert fitted.log_prob(empty)["new"] == pytest.approx(0, abs=1e-12)


def test_log_prob_is_a_density_in_the_users_units(planted, fitted):
    empty = planted[0].frame.iloc[:0]
    number, count, binomial = (of_family(fitted, f)[0] for f in ("gaussian", "poisson", "binomial"))
    grid = np.linspace(-12, 16, 57)
    cells = pd.DataFrame(itertools.product(grid, range(25)), columns=[number, count])
    density = np.exp(fitted.log_prob(cells.reindex(columns=empty.columns))).to_numpy()
    assert trapezoid(density.reshape(len(grid), -1).sum(axis=1), grid) == pytest.approx(1, abs=1e-5)
    cells = pd.DataFrame({binomial: range(9)}).reindex(columns=empty.columns)
    assert np.exp(fitted.log_prob(cells)).sum() == pytest.approx(1)


def test_profiles_are_in_each_columns_own_units(planted):
    table = planted[0]
    names = [name for name, kind in table.types.items() if kind == "continuous"]
    frame = table.frame[names] * np.arange(1, len(names) + 1) * 100 + 1e4
    result = quick(frame)
    for view, labels in result.labels.items():
        profiles = result.profiles(view).xs("block mean", level="statistic")
        means = frame[profiles.index].groupby(labels).mean().T
        assert (profiles - means).div(frame.std(), axis=0).abs().max(axis=None) < 0.5
    with pytest.raises(InputError, match="no view 9"):
        result.profiles(9)


def test_profiles_of_counts_and_levels_follow_the_data(planted, fitted):
    frame = planted[0].frame
    name = of_family(fitted, "binomial")[0]
    view = fitted.columns.loc[name, "view"]
    means = frame[name].groupby(fitted.labels[view]).mean()
    np.testing.assert_allclose(fitted.profiles(view).loc[name, "block mean"], means, atol=0.6)
    name = fitted.columns.index[(frame == "a").any() & (fitted.columns["view"] == view)][0]
    shares = pd.crosstab(frame[name], fitted.labels[view], normalize="columns")
    np.testing.assert_allclose(fitted.profiles(view).loc[name], shares, atol=0.2)


def test_block_intervals_cover_the_planted_rates(fitted):
    blocks = fitted.blocks
    assert ((blocks["low"] < blocks["estimate"]) & (blocks["estimate"] < blocks["high"])).all()
    rates = blocks[blocks["parameter"] == "rate"]
    covered = [any(r.low < rate < r.high for rate in (1, 3, 5)) for r in rates.itertuples()]
    assert len(covered) == 11
    assert sum(covered) >= 9


def test_impute_fills_only_the_gaps_and_beats_the_margins(planted, fitted):
    frame = planted[0].frame
    filled = fitted.impute(frame)
    assert not filled.isna().any(axis=None)
    pd.testing.assert_frame_equal(filled.mask(frame.isna()), frame)
    counts = filled[[name for name, kind in planted[0].types.items() if kind == "count"]]
    assert (counts % 1 == 0).all(axis=None)
    names = of_family(fitted, "gaussian")
    guesses = fitted.impute(frame.assign(**dict.fromkeys(names, np.nan)))[names]
    assert ((guesses - frame[names]) ** 2).mean(axis=None) < 0.5 * frame[names].var().mean()


def test_held_out_scores_are_conditional_densities_and_leak_nothing():
    table, _ = datasets.simulate_views(60, 48, row_clusters=(2, 3), signal=2, seed=0)
    cells = encode(MultipleCoClustering(), table)
    hidden = np.random.default_rng(0).random(cells.observed.shape) < 0.1
    result = quick(cells.without(hidden))
    scores = solution_of(result).held_out(cells)
    np.testing.assert_array_equal(np.isfinite(scores), hidden & cells.observed)

    visible, first = cells.without(hidden), np.isfinite(scores).argmax(axis=1)
    shown = cells.without(hidden & (np.arange(hidden.shape[1]) != first[:, None]))
    gains = result.log_prob(shown.frame) - result.log_prob(visible.frame)
    expected = np.nan_to_num(scores[np.arange(len(cells)), first])
    np.testing.assert_allclose(gains, expected, atol=0.05)  # the two weigh clusters a little apart


def test_columns_left_empty_or_constant_by_hiding_are_scored():
    table, _ = datasets.simulate_views(30, 12, row_clusters=(2,), missing=0, seed=0)
    cells = encode(MultipleCoClustering(), table)
    for kept in (0, 1):
        hidden = np.zeros(cells.observed.shape, dtype=bool)
        hidden[kept:, :9] = True
        result = quick(cells.without(hidden))
        assert np.isfinite(solution_of(result).held_out(cells)[hidden]).all()
        assert not result.impute(cells.without(hidden).frame).isna().any(axis=None)


def test_a_saved_or_pickled_fit_behaves_the_same(planted, fitted, tmp_path):
    frame = planted[0].frame
    fitted.save(tmp_path / "fit")
    for copy in (load(tmp_path / "fit"), pickle.loads(pickle.dumps(fitted))):
        assert copy.model == fitted.model
        assert copy.summary() == fitted.summary()
        pd.testing.assert_frame_equal(copy.blocks, fitted.blocks)
        pd.testing.assert_frame_equal(copy.impute(frame), fitted.impute(frame))
        pd.testing.assert_series_equal(copy.log_prob(frame), fitted.log_prob(frame))


def test_the_plot_has_a_heat_map_for_each_view(fitted):
    panels = [axes for axes in fitted.plot().axes if axes.images]
    widths = [axes.images[0].get_array().shape[1] for axes in panels]
    assert widths == np.bincount(fitted.columns["view"]).tolist()
    assert sum("no structure" in axes.get_title("left") for axes in panels) == 1


@pytest.mark.parametrize(
    "names", [["$x_{", "<b>", 3, ("a", 1)], pd.MultiIndex.from_product([["a", "b"], [1, 2]])]
)
def test_any_names_and_index_come_back(names):
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_arrays([["x", "y"] * 15, [0] * 30])
    frame = pd.DataFrame(rng.normal(6 * (np.arange(30) % 2)[:, None], size=(30, 4)), index, names)
    result = quick(Table(frame))
    assert result.labels.index.equals(index)
    assert list(result.columns.index) == list(names)
    assert list(result.profiles().index.get_level_values("column")) == list(names)
    assert "<b>" not in result._repr_html_()
    assert to_png(result.plot())


def test_profiles_are_each_columns_own_where_a_block_pools_them():
    group = np.repeat([0, 1], 40)
    frame = pd.DataFrame({"a": np.arange(80) % 4 > 0, "b": np.arange(80) % 2 > 0})
    frame = frame.assign(x=9.0 * group + np.sin(np.arange(80)), y=np.cos(np.arange(80)) - 9 * group)
    result = fit(MultipleCoClustering(max_views=1, max_column_clusters=1), frame, seed=0)
    own = frame.groupby(result.labels[0]).mean().T
    profiles = result.profiles().drop(index="share of False", level="statistic")
    np.testing.assert_allclose(profiles, own)
    assert result.columns.loc["a", "cluster"] == result.columns.loc["b", "cluster"]
    assert (own.loc["a"] - own.loc["b"]).mean() > 0.15


@pytest.mark.parametrize(("concentration", "warns"), [(2, False), (10, True)])
def test_a_concentration_that_gives_fewer_clusters_is_reported(concentration, warns):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 4)))
    result = fit(MultipleCoClustering(column_concentration=concentration), frame, seed=0)
    said = " ".join(solution_of(result).warnings())
    assert ("column_concentration=10 is too large" in said and "fewer" in said) == warns
