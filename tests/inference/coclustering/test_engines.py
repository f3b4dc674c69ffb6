"""What CAVI and SVI find."""

import tracemalloc

import numpy as np
import pandas as pd
import pyro
import pytest
import torch
from sklearn.metrics import adjusted_rand_score

from inference import CAVI, SVI, ConvergenceWarning, fit
from inference.coclustering import svi
from inference.coclustering.cavi.moves import Moves
from inference.coclustering.cavi.task import plan
from inference.coclustering.dependence import Dependence
from inference.coclustering.views import View, membership, one_hot
from inference.core.isolation import private_pyro
from ppl_models import InputError, MultipleCoClustering, datasets
from ppl_models.data.cells import Cells, Schema
from ppl_models.data.column import Column
from ppl_models.model import encode
from tests.helpers import setup

QUICK = CAVI(starts=2)


def scores(result, truth):
    rows = [
        max(adjusted_rand_score(planted, found) for _, found in result.labels.items())
        for _, planted in truth.labels.items()
    ]
    return adjusted_rand_score(truth.columns["view"], result.columns["view"]), min(rows)


def test_cavi_recovers_views_and_clusters_of_every_family(planted, fitted):
    truth = planted[1]
    assert scores(fitted, truth) == (1, 1)
    assert sorted(fitted.n_clusters) == [1, 2, 3]
    clusters = [10 * c["cluster"] + c["view"] for c in (truth.columns, fitted.columns)]
    assert adjusted_rand_score(*clusters) > 0.95
    assert fitted.converged
    assert np.diff(fitted.history["objective"]).min() > -1e-7


@pytest.mark.parametrize("shape", [(200, 6), (30, 120), (80, 36)])
def test_pure_noise_has_one_row_cluster_in_every_view(shape):
    table, _ = datasets.simulate_views(*shape, row_clusters=(1,), seed=0)
    result = fit(MultipleCoClustering(), table, QUICK, seed=0, progress=False)
    assert (result.n_clusters == 1).all()
    assert "no structure" in result.summary()


@pytest.mark.parametrize(
    ("move", "mislead"),
    [
        (Moves.split_views, lambda views, counts: 0 * views),
        (Moves.merge_views, lambda views, counts: views + 2 * views * counts),
        (Moves.transfer_features, lambda views, counts: views * ~counts),
        (Moves.transfer_clusters, lambda views, counts: views * ~counts),
    ],
)
def test_a_move_mends_views_that_the_updates_cannot(move, mislead):
    table, truth = datasets.simulate_views(
        80, 40, row_clusters=(2, 3), families=["continuous", "count"], signal=2, seed=0
    )
    model, rng = MultipleCoClustering(), np.random.default_rng(0)
    task = plan(model, encode(model, table), CAVI(), setup(rng))
    planted = truth.columns["view"].to_numpy()
    views, counts = [], np.array([kind == "count" for kind in table.types.values()])
    for members in map(np.flatnonzero, one_hot(mislead(planted, counts))):
        rows = one_hot(truth.labels[np.bincount(planted[members]).argmax()].to_numpy())
        views.append(View(rows, task.seeds.parts(members, rows, rng)))
    moves = Moves(task.ascent, task.seeds, rng)
    point = moves.refine(task.ascent.assess(views))

    def recovered(point):
        homes = membership(task.ascent.program.groups, point.views).argmax(axis=0)
        return adjusted_rand_score(planted, homes) == 1

    assert not recovered(point)
    assert recovered(move(moves, point))


def test_one_view_and_one_column_cluster_are_models_not_warnings(recwarn):
    table, _ = datasets.simulate_views(40, 24, row_clusters=(2, 2), signal=3, seed=0)
    ordinary = fit(MultipleCoClustering(max_views=1), table, QUICK, seed=0, progress=False)
    assert ordinary.n_clusters.tolist() == [4]
    model = MultipleCoClustering(max_column_clusters=1)
    restricted = fit(model, table, QUICK, seed=0, progress=False)
    assert (restricted.columns.groupby(["view", "family"])["cluster"].nunique() == 1).all()
    assert not recwarn


@pytest.mark.parametrize("limit", ["max_views", "max_row_clusters", "max_column_clusters"])
def test_a_full_truncation_names_its_argument(limit):
    table, _ = datasets.simulate_views(60, 24, families=["continuous"], signal=3, seed=0)
    with pytest.warns(ConvergenceWarning, match=f"Raise {limit} in MultipleCoClustering"):
        fit(MultipleCoClustering(**{limit: 2}), table, CAVI(starts=1), seed=0, progress=False)


def test_too_few_iterations_are_reported(planted):
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        result = fit(MultipleCoClustering(), planted[0], CAVI(starts=1, max_iter=1), seed=0)
    assert not result.converged


@pytest.mark.parametrize("arguments", [{"starts": 0}, {"tolerance": -1}, {"moves": "all"}])
def test_a_bad_setting_is_named(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        CAVI(**arguments)


@pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")
def test_the_papers_priors_can_be_set():
    table, truth = datasets.simulate_views(60, 48, row_clusters=(2, 3), signal=2, seed=0)
    model = MultipleCoClustering(gaussian_prior=(0, 1e-4, 1, 1e-4), poisson_prior=(1, 1))
    result = fit(model, table, QUICK, seed=0, progress=False)
    assert scores(result, truth) == (1, 1)
    assert result.model.poisson_prior == (1, 1)


def test_shared_scaling_tells_columns_apart_by_level():
    frame = pd.DataFrame(np.random.default_rng(0).normal([0] * 4 + [5] * 4, size=(40, 8))) + 1e9
    for standardize, clusters in ((True, 1), (False, 2)):
        model = MultipleCoClustering(standardize=standardize)
        result = fit(model, frame, QUICK, seed=0, progress=False)
        assert len(result.columns[["view", "cluster"]].drop_duplicates()) == clusters


def test_the_start_of_a_wide_table_needs_no_square_matrix():
    width, rng = 8000, np.random.default_rng(0)
    schema = Schema(tuple(Column(at, "continuous", np.dtype(float)) for at in range(width)))
    cells = Cells(schema, rng.normal(size=(20, width)), pd.RangeIndex(20))
    tracemalloc.start()
    Dependence.of(cells, rng).group(np.arange(width), 3, rng)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < width**2  # a quarter of one such matrix in single precision


SMALL = MultipleCoClustering(max_views=4, max_row_clusters=6, max_column_clusters=4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")
@pytest.mark.parametrize("batch_size", [None, 40])
def test_svi_climbs_and_recovers_planted_structure(batch_size):
    table, truth = datasets.simulate_views(
        80, 36, row_clusters=(2, 3), families=["continuous", "count", "binary"], signal=2, seed=0
    )
    engine = SVI(steps=200, starts=1, batch_size=batch_size)
    result = fit(SMALL, table, engine, seed=0, progress=False)
    assert min(scores(result, truth)) > 0.9
    objective = result.history["objective"]
    assert objective[-25:].mean() > objective[:25].mean()


def test_svis_gradients_are_finite_with_missing_cells_in_every_family(planted):
    cells, rng = encode(SMALL, planted[0]), np.random.default_rng(0)
    hidden = rng.random(cells.observed.shape) < 0.3
    hidden[0], hidden[:, 0] = True, True
    rival = svi.plan(SMALL, cells.without(hidden), SVI(), setup(rng)).baseline
    with private_pyro(0):
        values = {k: pyro.param(k, torch.tensor(v)) for k, v in rival.start(0, rng).items()}
        assert np.isfinite(rival.elbo().loss_and_grads(rival.program, rival.guide))
        gradients = [value.grad for value in values.values()]
    assert all(gradient.isfinite().all() and gradient.any() for gradient in gradients)


def test_svi_starts_where_cavi_does(planted):
    cells = encode(SMALL, planted[0])
    found = []
    for engine in (CAVI(), SVI()):
        task = (svi.plan if isinstance(engine, SVI) else plan)(
            SMALL, cells, engine, setup(np.random.default_rng(0))
        )
        found.append(task.result({0: task.start(0, np.random.default_rng(1))}))
    pd.testing.assert_series_equal(found[0].columns["view"], found[1].columns["view"])
    assert (found[0].labels == found[1].labels).mean(axis=None) > 0.95


@pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")
def test_svi_runs_with_limits_of_one(planted):
    model = MultipleCoClustering(max_views=1, max_row_clusters=1, max_column_clusters=1)
    result = fit(model, planted[0], SVI(steps=2, starts=1), seed=0, progress=False)
    assert result.n_clusters.tolist() == [1]
