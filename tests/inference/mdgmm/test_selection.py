import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from inference import MCEM, SVI, ConvergenceWarning, fit
from ppl_models import MDGMM, DataWarning, datasets

CONTINUOUS = {"continuous": 8, "binary": 0, "categorical": 0, "ordinal": 0, "count": 0}


@pytest.mark.parametrize("size", [1, 2, 4])
def test_auto_finds_the_number_of_clusters(size):
    frame = datasets.simulate_table(500, size, **CONTINUOUS, separation=6, seed=size)[0]
    result = fit(MDGMM(), frame, seed=0)
    assert result.n_clusters == result.model.n_clusters == size
    assert result.evidence["chosen"].idxmax() == size
    assert len(result.evidence) > size
    assert result.plot("evidence").axes[0].get_xlabel() == "clusters"


def test_auto_works_on_mixed_columns_and_says_when_it_hits_its_cap():
    frame = datasets.simulate_table(300, 3, separation=8, seed=0)[0]
    with pytest.warns(DataWarning, match="Raise max_clusters"):
        assert fit(MDGMM(max_clusters=2), frame, MCEM(starts=2), seed=0).n_clusters == 2


def test_only_the_papers_pruning_drops_a_real_cluster_for_being_small():
    frame, truth = datasets.simulate_table(900, 3, **CONTINUOUS, separation=12, seed=0)
    frame, layered = (
        frame[(truth < 2) | (truth.index < 100)],
        MDGMM("prune", max_clusters=3, factors=1),
    )
    result = fit(layered, frame, seed=0)
    assert result.architecture.loc["tail_1", ["components", "start_components"]].tolist() == [2, 3]
    assert fit(MDGMM("prune", max_clusters=5), frame, seed=0).n_clusters == 3
    with pytest.warns(ConvergenceWarning):  # SVI takes the size from its search
        assert fit(layered, frame, SVI(steps=2), seed=0).n_clusters == 2


@pytest.mark.parametrize("factors", [0, 2])
def test_idle_dimensions_are_pruned(factors):
    columns = CONTINUOUS | {"continuous": 14}
    frame, truth = datasets.simulate_table(800, 2, **columns, factors=factors, separation=7, seed=0)
    result = fit(MDGMM(2), frame, seed=0)
    tail = result.architecture.loc["tail_1"]
    assert tail["start_dimension"] == 6
    # The simulated clusters also spread along their own axis, which is one more factor.
    assert tail["dimension"] == 2 + factors
    assert adjusted_rand_score(truth, result.labels) > 0.95
    assert fit(MDGMM(2, prune=False), frame, seed=0).model.tail == ((2, 6),)


def test_idle_layers_are_pruned_only_on_request():
    frame = datasets.simulate_table(400, 2, **CONTINUOUS, factors=0, separation=8, seed=0)[0]
    layers = {"tail": [(2, 3), (1, 2)], "continuous": [(1, None), (1, 4)]}
    pruned = fit(MDGMM(**layers, prune=True), frame, seed=0).architecture
    assert pruned.loc[["tail_2", "continuous_2"], "components"].tolist() == [0, 0]
    assert pruned.loc["tail_1", "components"] == 2
    assert fit(MDGMM(**layers), frame, seed=0).model.tail == ((2, 3), (1, 2))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_one_gaussian_is_one_cluster_whatever_its_covariance(seed):
    rng = np.random.default_rng(seed)
    assert (
        fit(MDGMM(), rng.normal(size=(600, 10)) @ rng.normal(size=(10, 10)), seed=0).n_clusters == 1
    )


@pytest.mark.parametrize(("factors", "separation"), [(0, 6), (2, 6), (2, 2)])
def test_the_evidence_the_verdict_and_the_figures_agree(factors, separation):
    frame = datasets.simulate_table(500, 2, factors=factors, separation=separation, seed=1)[0]
    result = fit(MDGMM(), frame, seed=0)
    chosen, summary = result.evidence.loc[result.n_clusters], " ".join(result.summary().split())
    assert result.evidence.query("candidate")["net_gain"].idxmax() == result.n_clusters
    assert chosen["log_likelihood"] == pytest.approx(result.log_prob().sum())
    assert f"BIC {chosen['bic']:,.1f}" in summary
    assert chosen["distinct"] == ("check Separation" not in summary)
    assert chosen["distinct"] == ("too sure" not in summary)
    assert '"auto"' not in summary


def test_each_line_of_the_evidence_is_the_fit_of_that_size():
    frame = datasets.simulate_table(300, 2, separation=6, seed=2)[0]
    result = fit(MDGMM(), frame, seed=5)
    for size, line in result.evidence.iterrows():
        own = fit(MDGMM(size), frame, seed=5)
        assert f"BIC {line['bic']:,.1f}" in " ".join(own.summary().split())
        assert own.labels.equals(result.labels) == line["chosen"]


def test_where_classes_and_a_continuum_fit_alike_the_classes_are_returned():
    rng = np.random.default_rng(0)
    answers = rng.random((300, 4)) < np.where(rng.random((300, 1)) < 0.5, 0.8, 0.2)
    result = fit(MDGMM(), answers, seed=0)
    assert result.n_clusters == 2
    assert "classes and a continuum fit this table alike" in " ".join(result.summary().split())
    assert fit(MDGMM(), rng.random((300, 4)) < 0.5, seed=0).n_clusters == 1


@pytest.mark.parametrize("seed", range(3))
def test_a_steep_factor_does_not_hide_two_camps_of_voters(seed):
    rng, party = np.random.default_rng(seed), np.arange(100) % 2
    loyalty = 4 * (2 * party - 1) + rng.normal(0, 0.8, 100)
    odds = np.outer(loyalty, rng.normal(0, 1, 50)) + rng.normal(size=50)
    result = fit(MDGMM(), odds + rng.logistic(size=odds.shape) > 0, seed=0)
    assert adjusted_rand_score(party, result.labels) == 1
    assert result.evidence["distinct"][2]


@pytest.mark.parametrize("seed", range(6))
def test_a_factor_that_only_copies_a_binary_column_makes_no_camps(seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(300, 2))).assign(flag=rng.random(300) < 0.5)
    assert fit(MDGMM(), frame, seed=0).n_clusters == 1


def test_auto_does_not_charge_free_covariances_for_idle_axes():
    rows = np.random.default_rng(0).normal(4.5 * np.eye(3, 4)[np.arange(150) % 3])
    result = fit(MDGMM(tied=False), rows, seed=0)
    assert result.n_clusters == 3
    assert result.evidence["parameters"].tolist()[:2] == [14, 29]


@pytest.mark.parametrize("size", [1, 4])
def test_pruning_comes_down_to_the_planted_size_with_that_sizes_priors(size):
    table, truth = datasets.simulate_table(500, size, continuous=6, separation=6, seed=0)
    result = fit(MDGMM("prune", max_clusters=7), table, seed=0)
    given = fit(MDGMM(size), table, seed=0)
    assert result.n_clusters == size
    assert adjusted_rand_score(given.labels, result.labels) > 0.98
    assert adjusted_rand_score(truth, result.labels) > 0.9  # the clusters overlap a little
    assert result.architecture["start_components"]["tail_1"] == 7
    assert result.model.priors == given.model.priors
