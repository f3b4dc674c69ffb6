"""What a sampled co-clustering gives its user."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from inference import CollapsedGibbs, fit
from inference.plots.style import to_png
from ppl_models import MultipleCoClustering

pytestmark = pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")


@pytest.fixture(scope="module")
def sampled(planted):
    return fit(MultipleCoClustering(), planted[0], CollapsedGibbs(draws=100, chains=2), seed=0)


def test_it_finds_the_views_and_predicts_its_own_rows(planted, sampled):
    table, truth = planted
    assert adjusted_rand_score(truth.columns["view"], sampled.columns["view"]) > 0.9
    for _, labels in truth.labels.items():
        assert max(adjusted_rand_score(labels, own) for _, own in sampled.labels.items()) > 0.9
    assert (sampled.predict(table.frame) == sampled.labels).mean(axis=None) > 0.97
    assert sampled.impute(table.frame).notna().all(axis=None)


def test_draws_are_numbered_as_the_fit_is(sampled):
    draws, labels = sampled.draws, sampled.labels.to_numpy()
    assert draws["row_cluster"].dims == ("chain", "draw", "row", "view")
    assert (draws["row_cluster"][..., : labels.shape[1]] == labels).mean() > 0.9
    at_home = (draws["column_view"] == sampled.columns["view"].to_numpy()).mean(["chain", "draw"])
    assert sampled.columns["view_probability"].to_numpy() == pytest.approx(at_home.to_numpy())


def test_dependence_is_the_share_of_draws_or_the_variational_figure(sampled, fitted):
    views = sampled.draws["column_view"].to_numpy().reshape(200, -1)
    assert sampled.dependence.to_numpy() == pytest.approx(
        (views[..., None] == views[:, None]).mean(0)
    )
    homes = fitted.columns["view"].to_numpy()
    assert not hasattr(fitted, "draws")
    assert fitted.dependence.index.equals(fitted.columns.index)
    assert np.abs(fitted.dependence.to_numpy() - (homes[:, None] == homes)).mean() < 0.02
    assert to_png(sampled.plot("dependence"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
def test_blocks_and_the_export_are_near_cavis_where_the_data_are_clear(planted, sampled, fitted):
    blocks = sampled.blocks
    assert blocks["estimate"].between(blocks["low"], blocks["high"]).all()
    export = sampled.to_arviz(predictive=True)
    assert export["posterior"]["row_cluster"].equals(sampled.draws["row_cluster"])
    assert export["posterior_predictive"]["cells"].shape[:2] == (2, 100)
    assert az.loo(export).elpd_loo == pytest.approx(az.loo(fitted.to_arviz()).elpd_loo, rel=0.02)
    frame = planted[0].frame
    assert sampled.log_prob(frame).mean() == pytest.approx(fitted.log_prob(frame).mean(), rel=0.02)
    assert sampled.check(20)["passed"].mean() > 0.95


def test_the_views_are_those_of_a_typical_draw():
    """The densest draws put the noise in the one view, and most draws set it apart."""
    rng, side = np.random.default_rng(1), np.arange(40) % 2
    frame = pd.DataFrame({f"x{at}": 2 * side * (at < 4) + rng.normal(size=40) for at in range(6)})
    frame = frame.assign(count=rng.poisson(5 + 20 * side), kind=rng.choice(list("uvw"), 40))
    result = fit(MultipleCoClustering(), frame, CollapsedGibbs(draws=500), seed=0)
    assert result.dependence.loc["x0", "x4"] < 0.3
    assert result.columns.loc["x0", "view"] != result.columns.loc["x4", "view"]
