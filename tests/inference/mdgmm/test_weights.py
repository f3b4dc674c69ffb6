"""Sampling weights."""

import re

import numpy as np
import pandas as pd
import pyro
import pytest
import torch

from inference import MCEM, SVI, ConvergenceWarning, compare, fit, load
from inference.core.result import solution_of
from inference.estimators import MDGMMClusterer
from ppl_models import (
    MDGMM,
    DataWarning,
    InputError,
    MultipleCoClustering,
    Table,
    datasets,
    read_table,
)

pytestmark = pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")
FRAME, TRUTH = datasets.simulate_table(400, 2, separation=7, missing=0.05, seed=0)
MINOR = (TRUTH.value_counts().idxmin() == TRUTH).to_numpy()
WEIGHTS = np.where(MINOR, 9.0, 1.0) * np.random.default_rng(0).uniform(0.5, 1.5, len(FRAME))
EFFECTIVE = WEIGHTS.sum() ** 2 / (WEIGHTS**2).sum()
ENGINE = MCEM(starts=3)


@pytest.fixture(scope="module")
def weighted():
    return fit(MDGMM(2), Table(FRAME.assign(w=WEIGHTS), weights="w"), ENGINE, seed=0)


def test_sizes_and_profiles_are_the_populations(weighted):
    share = WEIGHTS[MINOR].sum() / WEIGHTS.sum()
    assert (weighted.labels[MINOR] == 0).mean() > 0.98
    rows, extra = (
        solution_of(weighted).data.masses.sum(),
        weighted.model.priors.weight_concentration - 1,
    )
    mode = (rows * share + extra) / (rows + 2 * extra)
    assert float(weighted.parameters["tail_weights"][0]) == pytest.approx(mode, abs=0.02)
    assert (
        f"{np.average(weighted.labels == 0, weights=WEIGHTS):.0%} by weight" in weighted.summary()
    )
    line = weighted.profiles().query("cluster == 0 and deviation > 0").iloc[0]
    values = FRAME[line["column"]].to_numpy(float, na_value=np.nan)
    for figure, rows in (("overall", True), ("value", weighted.labels.to_numpy() == 0)):
        rows = rows & ~np.isnan(values)
        assert line[figure] == pytest.approx(np.average(values[rows], weights=WEIGHTS[rows]))
    assert weighted.check()["passed"].mean() > 0.95


def test_their_scale_does_not_matter_and_equal_ones_change_nothing(weighted):
    larger = fit(MDGMM(2), Table(FRAME, weights=1024 * WEIGHTS), ENGINE, seed=0)
    pd.testing.assert_frame_equal(larger.probabilities, weighted.probabilities)
    equal = fit(MDGMM(2), Table(FRAME, weights=[50] * len(FRAME)), ENGINE, seed=0)
    pd.testing.assert_frame_equal(equal.history, fit(MDGMM(2), FRAME, ENGINE, seed=0).history)


def test_bic_rests_on_the_effective_number_of_rows(weighted):
    text = " ".join(weighted.summary().replace(",", "").split())
    likelihood, count, bic = map(
        float, re.search(r"likelihood (\S+) with (\d+) .* BIC (\S+);", text).groups()
    )
    assert likelihood == pytest.approx(
        EFFECTIVE * np.average(weighted.log_prob(), weights=WEIGHTS), abs=0.1
    )
    assert bic == pytest.approx(count * np.log(EFFECTIVE) - 2 * likelihood, abs=0.2)


@pytest.mark.parametrize("options", [{"prune": False}, {"tied": False}])
def test_the_result_is_a_mode_of_the_weighted_program(options):
    """Pyro's own gradient, with each row's latents summed out by Fisher's identity."""
    frame = pd.DataFrame(np.random.default_rng(0).normal(3 * MINOR[:120, None], size=(120, 1)))
    table = Table(frame, weights=WEIGHTS[:120])
    model = MDGMM(2, **options, **({"continuous": [], "factors": 0} if "tied" in options else {}))
    with pytest.warns(DataWarning, match="one usable column"):
        result = fit(model, table, MCEM(starts=1, tolerance=1e-13), seed=0)
    sites = {name: value.requires_grad_() for name, value in result.parameters.items()}

    def slope(data):
        total = 0.0
        for path, shares in enumerate(torch.tensor(result.probabilities.to_numpy()).T):
            program = pyro.condition(result.model, sites | {"path": torch.full((120,), path)})
            trace = pyro.poutine.trace(program).get_trace(data)
            trace.compute_log_prob()
            for node in (node for node in trace.nodes.values() if "log_prob" in node):
                total += (node["log_prob"] * (shares if node["cond_indep_stack"] else 0.5)).sum()
        means = sites.get("continuous_1_means", sites["tail_1_means"])
        return torch.autograd.grad(total, means)[0].abs().max()

    assert slope(table) < 0.01 < 1 < slope(frame)


def test_rows_without_weight_are_labelled_but_do_not_count():
    wild = FRAME.copy()
    numbers = wild.select_dtypes(float).columns[:2]
    wild.loc[:99, numbers] += 50
    result = fit(MDGMM(2), Table(wild, weights=np.arange(400) >= 100), ENGINE, seed=0)
    alone = fit(MDGMM(2), Table(wild[100:], Table(wild).types), ENGINE, seed=0)
    np.testing.assert_allclose(result.probabilities[100:], alone.probabilities, atol=1e-6)
    assert len(result.labels) == 400


def test_the_clusters_follow_the_weight_and_not_the_rows():
    rng, groups = np.random.default_rng(0), np.repeat([0, 1, 2], [100, 100, 600])
    frame = pd.DataFrame(rng.normal(np.array([0, 4, 9])[groups, None], size=(800, 4)))
    labels = fit(MDGMM(2), Table(frame, weights=np.where(groups < 2, 1, 1e-4)), seed=0).labels
    assert labels[:100].mean().round() != labels[100:200].mean().round()


@pytest.mark.slow
def test_svi_and_the_estimator_honour_them(weighted):
    table = Table(FRAME, weights=WEIGHTS)
    expected = weighted.parameters["tail_weights"]
    found = fit(MDGMM(2), table, SVI(steps=100, starts=3), seed=0).parameters["tail_weights"]
    np.testing.assert_allclose(found, expected, atol=0.03)
    for data in (FRAME, Table(FRAME)):
        clusterer = MDGMMClusterer(2, method=ENGINE, random_state=0).fit(
            data, sample_weight=WEIGHTS
        )
        assert torch.equal(clusterer.result_.parameters["tail_weights"], expected)


def test_an_engine_that_cannot_honour_them_refuses():
    table = Table(FRAME, weights=WEIGHTS)
    for attempt in (
        lambda: fit(MDGMM(2), table, "gibbs"),
        lambda: fit(MultipleCoClustering(), table),
        lambda: compare(MDGMM(2), table, "all"),
    ):
        with pytest.raises(InputError, match="cannot honour sampling weights"):
            attempt()


def test_held_out_scores_are_weighted():
    frame = pd.DataFrame(
        np.random.default_rng(0).normal(size=(400, 3)) * np.where(MINOR, 1, 100)[:, None]
    )
    scores = compare(MDGMM(1), Table(frame, weights=np.where(MINOR, 1, 1e-8)), "mcem", seed=0)
    assert scores.table["elpd"].iloc[0] > -4.5


def test_they_are_read_from_a_file_and_saved_with_the_fit(weighted, tmp_path):
    FRAME.assign(w=WEIGHTS).to_csv(tmp_path / "a.csv", index=False)
    table = read_table(tmp_path / "a.csv", weights="w")
    assert table.summary().loc["w", "reason"] == "the rows' weights"
    assert f"worth {EFFECTIVE:.0f} rows" in repr(table)
    weighted.save(tmp_path / "fit")
    np.testing.assert_array_equal(solution_of(load(tmp_path / "fit")).data.weights, WEIGHTS)


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        ("w", "which the table lacks"),
        ([1, 2], "each of the 400 rows"),
        (-WEIGHTS, "in row 0"),
        (np.where(MINOR, np.nan, 1), "has nan"),
        (["heavy"] * 400, "not a number"),
        (0 * WEIGHTS, "above zero"),
    ],
)
def test_bad_weights_are_refused(weights, cause):
    with pytest.raises(InputError, match=cause):
        Table(FRAME, weights=weights)


@pytest.mark.filterwarnings("error::ppl_models.DataWarning")
def test_a_column_named_like_a_weight_brings_a_hint():
    for name, values in {
        "weight": WEIGHTS / WEIGHTS.mean(),
        "SurveyWeight": WEIGHTS + 70,
        "wgt": 900 * WEIGHTS,
    }.items():
        with pytest.warns(DataWarning, match=f"weights='{name}'"):
            Table(FRAME.assign(**{name: values}))
        Table(FRAME.assign(**{name: values}), {name: "continuous"})
    Table(FRAME.assign(weight=WEIGHTS + 70, birth_weight=WEIGHTS / 3))


def test_a_column_that_is_given_by_value_is_not_fitted_and_its_order_is_checked():
    frame = FRAME.assign(wt=WEIGHTS)
    assert "wt" not in Table(frame, weights=frame["wt"]).types
    with pytest.warns(DataWarning, match="matched by position"):
        Table(FRAME, weights=frame["wt"].sort_values())


def test_weights_that_leave_few_rows_bring_a_warning():
    with pytest.warns(ConvergenceWarning, match="worth 4 equal ones. A few rows"):
        fit(MDGMM(2), Table(FRAME, weights=[1e6] * 4 + [1] * 396), ENGINE, seed=0)


def test_a_muted_column_is_drawn_and_imputed_by_weight():
    group = np.arange(len(FRAME)) % 3
    frame = FRAME.assign(
        maker=np.where(MINOR, "a", "b"),
        model=[f"{m}{g}" for m, g in zip(MINOR, group, strict=True)],
    )
    result = fit(MDGMM(2), Table(frame, weights=np.array([0, 1, 4])[group]), ENGINE, seed=0)
    assert "'model' implies" in str(result.summary())
    drawn = result.sample(2000, seed=0)["model"].str[-1].value_counts(normalize=True)
    assert drawn.to_dict() == pytest.approx({"2": 0.8, "1": 0.2}, abs=0.04)
    assert set(result.impute(frame.assign(model=None))["model"].str[-1]) == {"2"}
