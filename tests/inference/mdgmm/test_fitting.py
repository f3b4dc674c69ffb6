import numpy as np
import pandas as pd
import pyro
import pytest
import torch
from sklearn.decomposition import FactorAnalysis
from sklearn.metrics import adjusted_rand_score

from inference import MCEM, SVI, ConvergenceWarning, fit
from inference.core.isolation import private_pyro
from inference.core.result import solution_of
from inference.mdgmm.em import Point
from ppl_models import MDGMM, InputError, Table, datasets
from ppl_models.mdgmm.model import resolve, structure_of
from ppl_models.model import encode
from tests.ppl_models.mdgmm.helpers import DEEP, draw, estimate, every_type, random_sites

DRAFT = {"robust": False, "separation": 0, "tied": False, "regularised": False}
KINDS = {
    "mixed": {"continuous": 4, "binary": 2, "categorical": 2},
    "discrete": {"continuous": 0, "binary": 6, "categorical": 4, "ordinal": 3},
    "continuous": {"continuous": 6, "binary": 0, "categorical": 0, "ordinal": 0, "count": 0},
}


def planted(kind, rows=400):
    """Draw from the program, with three clusters far apart in the tail."""
    model = MDGMM(3, tail=[(3, 2)], robust=False)
    model = resolve(
        model, like := encode(model, datasets.simulate_table(200, **KINDS[kind], seed=0)[0])
    )
    sites = random_sites(model, slope=1.0)
    sites["tail_1_means"] = torch.tensor([[2.0, 0], [-1, 1.7], [-1, -1.7]]).double()
    sites["tail_1_noise_variance"] = torch.full((1, 2), 0.1).double()
    cells, values = draw(model, sites, like, rows)
    return cells, values["cluster"]


@pytest.mark.parametrize("kind", KINDS)
def test_planted_clusters_are_recovered(kind):
    cells, truth = planted(kind)
    result = fit(MDGMM(3), cells, seed=0)
    assert result.converged
    assert adjusted_rand_score(truth, result.labels) > 0.9


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")
def test_svi_recovers_clusters_with_gaps_and_minibatches():
    cells, truth = planted("mixed")
    cells = cells.without(np.random.default_rng(0).random(cells.observed.shape) < 0.1)
    result = fit(MDGMM(3), cells, SVI(steps=100, starts=1, batch_size=200), seed=0)
    objective = result.history["objective"]
    assert np.isfinite(objective).all()
    begun = fit(MDGMM(3), cells, SVI(steps=1, starts=1, batch_size=200), seed=0)
    assert result.log_prob().sum() > begun.log_prob().sum()  # a minibatch's ELBO is too noisy
    assert adjusted_rand_score(truth, result.labels) > 0.85


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")
def test_svi_runs_a_deep_model():
    result = fit(MDGMM(**DEEP), every_type(40, missing=0.2), SVI(steps=10, starts=1), seed=0)
    assert np.isfinite(result.log_prob()).all()


@pytest.mark.parametrize("seed", range(2))
def test_the_penguins_species_are_found(seed):
    penguins = datasets.penguins()
    result = fit(MDGMM(3), penguins.drop(columns="species"), seed=seed)
    assert adjusted_rand_score(penguins["species"], result.labels) >= 0.95


def test_a_deep_fit_beats_a_shallow_one_on_data_from_the_deep_model():
    like = every_type(60)
    model = resolve(MDGMM(**DEEP, robust=False), like)
    sites = random_sites(model, seed=1)
    for name in structure_of(model).architecture.layers:
        sites[f"{name}_means"] = sites[f"{name}_means"] * 2
        sites[f"{name}_noise_variance"] = sites[f"{name}_noise_variance"] / 8
    cells = draw(model, sites, like, 800)[0]
    train, test = cells.take(slice(400)), cells.take(slice(400, None)).frame
    engine = MCEM(starts=1, tolerance=5e-4)
    deep = fit(MDGMM(**DEEP, robust=False), train, engine, seed=0)
    shallow = fit(MDGMM(2, tail=[(2, 2)], robust=False, separation=0), train, engine, seed=0)
    gain = deep.log_prob(test) - shallow.log_prob(test)
    assert gain.mean() > 3 * gain.sem()


@pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")
@pytest.mark.parametrize(
    "layers",
    [
        {"continuous": [], "tail": [(3, None), (2, 3)], "factors": 2},
        {"continuous": [(2, None), (2, 3)], "tail": [(2, 2), (2, 2)]},
    ],
)
def test_plain_em_never_lowers_the_likelihood(layers):
    frame = datasets.simulate_table(300, **KINDS["continuous"], missing=0.1, seed=0)[0]
    model = MDGMM(**layers, **DRAFT)
    result = fit(model, frame, MCEM(starts=1, max_iter=40, tolerance=0), seed=0)
    assert (result.history["objective"].diff().dropna() >= -1e-8).all()
    assert result.history["objective"].iloc[-1] == pytest.approx(result.log_prob().sum())

    # The engine refuses a step that falls, so check the unguarded steps as well.
    rows = structure_of(result.model).encoding.design(solution_of(result).data)
    values, levels = estimate(result.model, random_sites(result.model)), []
    for _ in range(30):
        point = Point.of(values, rows)
        levels.append(point.objective)
        values = values.m_step(point.statistics)
    assert np.diff(levels).min() > 0


def test_one_component_is_factor_analysis():
    frame = datasets.simulate_table(500, 1, **KINDS["continuous"], factors=2, seed=0)[0] * 7 + 100
    model = MDGMM(1, continuous=[], factors=2, **DRAFT)
    result = fit(model, frame, MCEM(starts=1, tolerance=1e-10, max_iter=2000), seed=0)
    reference = FactorAnalysis(2, tol=1e-9, max_iter=100_000, svd_method="lapack").fit(frame)
    assert result.log_prob().mean() == pytest.approx(reference.score(frame), abs=1e-6)


def test_a_short_fit_warns():
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        result = fit(MDGMM(2), every_type(60), MCEM(max_iter=2), seed=0)
    assert not result.converged


def test_the_sample_grows_as_the_fit_converges():
    points = fit(MDGMM(2, prune=False), every_type(60), MCEM(starts=1, patience=3), seed=0).history[
        "points"
    ]
    assert points.is_monotonic_increasing
    assert points.iloc[-1] == 4 * points.iloc[0]


def test_a_long_table_is_fitted_on_a_sample_and_says_so():
    frame, truth = datasets.simulate_table(3000, **KINDS["continuous"], separation=8, seed=0)
    result = fit(MDGMM(3), frame, MCEM(max_rows=1500), seed=0)
    assert result.converged
    assert "1,500 of the 3,000" in result.summary()
    assert adjusted_rand_score(truth, result.labels) > 0.95


def test_predictive_draws_tables_and_render_model_draws_the_graph():
    cells = every_type(30)
    with private_pyro(0):
        drawn = pyro.infer.Predictive(MDGMM(**DEEP), num_samples=3)(cells.frame, observed=False)
        graph = pyro.render_model(MDGMM(2), model_args=(cells.frame,))
    assert drawn["table"].reshape(3, 30, -1).shape[2] == cells.values.shape[1]
    assert torch.isfinite(drawn["table"]).all()
    assert "common_factors -> discrete" in graph.source


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_clusters": 0}, "n_clusters must be a whole number"),
        ({"n_clusters": 2.5}, "n_clusters must be a whole number"),
        ({"n_clusters": "many"}, "'auto', 'prune'"),
        ({"n_clusters": 3, "tail": [(2, 2)]}, "first tail layer has 2"),
        ({"tail": []}, "at least one layer"),
        ({"tail": [3, 2]}, "pairs"),
        ({"tail": [(2, 500)]}, "limit of 64"),
        ({"tail": [(20, 2), (20, 2), (20, 2)]}, "8,000 paths"),
        ({"n_clusters": 2, "continuous": [(1, 7)]}, "3 continuous columns"),
        ({"n_clusters": 2, "continuous": []}, "needs a continuous layer"),
        ({"n_clusters": 2, "separation": -1}, "separation must be"),
        ({}, "no program yet"),
    ],
)
def test_a_bad_specification_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        MDGMM(**options)(every_type())


def test_more_clusters_than_distinct_rows_is_refused():
    frame = pd.DataFrame({"x": [1.5, 2.5, 4.0] * 5, "y": list("abc") * 5})
    with pytest.raises(InputError, match="only 3 distinct rows"):
        fit(MDGMM(4), frame)


@pytest.mark.parametrize("limit", ["defaults.MAX_LEVELS", "encoding.MAX_ENTRIES"])
def test_too_many_levels_are_refused(limit, monkeypatch):
    monkeypatch.setattr(f"ppl_models.mdgmm.{limit}", 5)
    with pytest.raises(InputError, match="limit of 5"):
        fit(MDGMM(2), every_type())


@pytest.mark.slow
def test_a_table_wider_than_it_is_long_fits():
    kinds = {"continuous": 1500, "binary": 400, "categorical": 100}
    frame, truth = datasets.simulate_table(150, 3, **kinds, separation=8, seed=0)
    result = fit(MDGMM(3), frame, MCEM(starts=3), seed=0)
    assert adjusted_rand_score(truth, result.labels) > 0.95


def test_an_explicit_separation_warns_that_it_is_too_sure():
    frame = datasets.simulate_table(300, 2, separation=2.5, seed=0)[0]
    with pytest.warns(ConvergenceWarning, match="too sure"):
        pulled = fit(MDGMM(2, separation=0.5), frame, seed=0)
    plain = fit(MDGMM(2, tail=pulled.model.tail), frame, seed=0)
    assert pulled.probabilities.max(axis=1).mean() > plain.probabilities.max(axis=1).mean()


def test_a_column_of_300_levels_fits():
    frame, truth = datasets.simulate_table(900, 2, separation=8, seed=0)
    frame["place"] = [f"p{row % 300}" for row in range(900)]
    result = fit(MDGMM(2), Table(frame, {"place": "categorical"}), MCEM(starts=2), seed=0)
    assert adjusted_rand_score(truth, result.labels) > 0.95
