"""The posterior over the number of clusters."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.special import gammaln, logsumexp
from scipy.stats import norm
from sklearn.metrics import adjusted_rand_score

from inference import CollapsedGibbs, fit, load
from inference.mdgmm.compiled.draw_regressions import Room
from inference.mdgmm.drawn import sampler_of
from inference.mdgmm.factor_mixture.birth_death import birth_or_death
from inference.mdgmm.factor_mixture.draw_labels import cluster_scores, draw_labels
from inference.mdgmm.factor_mixture.split_merge import split_or_merge
from inference.mdgmm.models import estimate_of
from inference.mdgmm.result.prior import prior_draws
from ppl_models import MDGMM, Priors, Table, datasets
from ppl_models.data.table import as_cells
from ppl_models.mdgmm.model import resolve, structure_of

pytestmark = pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")

FRAME, TRUTH = datasets.simulate_table(200, 3, separation=12, seed=0)
SHORT = CollapsedGibbs(draws=60, warmup=40, chains=2)


@pytest.fixture(scope="module")
def sparse():
    return fit(MDGMM("prune", max_clusters=6), FRAME, SHORT, seed=0)


def test_the_draws_fill_the_planted_number(sparse):
    filled = sparse.draws["n_clusters"].to_numpy()
    assert np.bincount(filled.ravel()).argmax() == 3 == sparse.n_clusters
    rows = sparse.draws["row_cluster"].to_numpy().reshape(filled.size, -1)
    assert filled.ravel().tolist() == [len(set(own)) for own in rows]
    assert adjusted_rand_score(TRUTH, sparse.labels) > 0.95
    assert "grows with the rows" in " ".join(str(sparse.summary()).split())
    assert sparse.model.priors.weight_concentration == 0.01
    assert sparse.draws["tail_weights"].shape[2] == sparse.model.n_clusters == 6


def test_the_result_speaks_only_of_its_own_clusters(sparse, tmp_path):
    sparse.save(tmp_path / "fit.pplm")
    for result in (sparse, load(tmp_path / "fit.pplm")):
        assert result.predict_proba(FRAME[:4]).sum(axis=1).to_numpy() == pytest.approx(1)
        assert (result.predict(FRAME) == result.labels).mean() > 0.98
        assert set(result.responses()["cluster"]) == set(result.profiles()["cluster"]) == {0, 1, 2}
        assert result.draws["response"].sizes["cluster"] == 3
        assert len(result.embedding()) == len(FRAME)
    assert len(sparse.sample(5, seed=0)) == 5
    assert np.isfinite(sparse.log_prob(FRAME)).all()
    assert sparse.check(draws=20)["passed"].mean() > 0.9


def test_a_power_of_the_exported_prior_scales_the_concentration(sparse):
    data = sparse.to_arviz(prior=True)
    assert "n_clusters" in data.posterior
    logs = np.log(data.posterior["tail_weights"].to_numpy()).sum(axis=-1)
    expected = gammaln(6 * 0.01) - 6 * gammaln(0.01) + 0.01 * logs
    assert data.log_prior["tail_weights"].to_numpy() == pytest.approx(expected)


def test_a_limit_that_binds_is_named():
    result = fit(MDGMM("prune", max_clusters=2), FRAME, SHORT, seed=0)
    assert "Raise max_clusters" in " ".join(str(result.summary()).split())


def relabel(model, values, design, rows, chance):
    draw_labels(model, cluster_scores(model, values, design, rows), design, rows, chance)


def single_out(model, values, design, rows, chance):
    birth_or_death(model, values, cluster_scores(model, values, design, rows), design, rows, chance)


@pytest.mark.slow
@pytest.mark.parametrize("move", [split_or_merge, relabel, single_out])
def test_a_move_keeps_the_posterior_that_enumeration_gives(move):
    """Only the parameters are redrawn between the moves, so no row moves in any other way."""
    table = Table(pd.DataFrame({"x": [-1.2, -0.9, 0.4, 1.1]}), {"x": "continuous"})
    priors = Priors(weight_concentration=0.4, noise_scale=0.5)
    model = MDGMM(3, common_factors=0, robust=False, priors=priors)
    structure = structure_of(resolve(model, as_cells(table)))
    design = structure.encoding.design(as_cells(table))

    sites = prior_draws(structure, 6000, np.random.default_rng(0))
    draws = [estimate_of(structure, {n: v[at] for n, v in sites.items()}) for at in range(6000)]
    means, noise = (np.array([getattr(d.values, n) for d in draws]) for n in ("offsets", "noise"))
    cells = norm.logpdf(design.values[0], means, np.sqrt(noise))  # (draw, cluster, row)
    exact = np.zeros(4)
    for labels in itertools.product(range(3), repeat=4):
        sizes = np.bincount(labels, minlength=3)
        likelihood = logsumexp(cells[:, labels, range(4)].sum(axis=1))
        exact[np.count_nonzero(sizes)] += np.exp(likelihood + gammaln(sizes + 0.4).sum())

    sampler = sampler_of(structure, design)
    state, found = sampler.first(draws[0]), np.zeros(4)
    room = Room.of(4, 5, 0, 0)
    for _ in range(8000):
        move(structure, state.values, design, state.rows, state.chance)
        sampler.draw_parameters(state, design, 0.0, room, False)
        found[len(set(state.rows.paths))] += 1
    assert found / found.sum() == pytest.approx(exact / exact.sum(), abs=0.035)
