"""Groupings that nobody should miss, and what the model gains so that it does not."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import adjusted_rand_score

from benchmarks import plain_cases
from inference import CollapsedGibbs, fit
from inference.core.result import solution_of
from ppl_models import MDGMM, Table


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("case", [case for case in plain_cases.CASES if "overlap" not in case])
def test_a_plain_case_comes_out_right(case, seed):
    assert plain_cases.CASES[case](seed)


@pytest.mark.parametrize("seed", range(4))
def test_latent_classes_never_beat_the_same_grouping_with_better_evidence(seed):
    """On the table of seed 1, a factor does not pay for itself beside the winning grouping."""
    starts = fit(MDGMM(2), plain_cases.overlapping(seed)[0], seed=0).stability
    kept, same = starts.query("kept").iloc[0], starts.query("agreement >= 0.7 and correlated")
    assert len(same)
    assert kept["correlated"] or kept["score"] > same["score"].max()


@pytest.mark.parametrize("shape", ["skewed and rounded", "two humps"])
def test_other_unrelated_columns_do_not_take_over(shape):
    frame, truth = plain_cases.unrelated(0, shape)
    assert adjusted_rand_score(truth, fit(MDGMM(2), frame, seed=0).labels) > 0.65


def test_a_lone_column_is_named_and_can_be_kept_in():
    frame = plain_cases.unrelated(0, "long-tailed counts")[0]
    table, words = Table(frame, {"e": "continuous"}), "'e' is independent of the other columns"
    assert words in " ".join(fit(MDGMM(2), table, seed=0).summary().split())
    assert words not in " ".join(fit(MDGMM(2, mute=False), table, seed=0).summary().split())


@pytest.mark.filterwarnings("ignore:The table has one usable column")
def test_long_tailed_counts_get_the_likelihood_of_a_negative_binomial():
    counts = np.random.default_rng(0).negative_binomial(1.5, 0.15, 3000)
    table = Table(pd.DataFrame({"visits": counts}), {"visits": "count"})
    result = fit(MDGMM(1, common_factors=0), table, seed=0)
    size = 1 / result.parameters["poisson_dispersion"].item()
    mean = result.parameters["poisson_intercepts"].exp().item()
    assert (size, mean) == pytest.approx((1.5, 8.5), rel=0.1)
    expected = stats.nbinom.logpmf(counts, size, size / (size + mean))
    usual = counts < 60  # a far count could also be wild
    assert result.log_prob().to_numpy()[usual] == pytest.approx(expected[usual], abs=0.02)


@pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")
@pytest.mark.parametrize("method", ["mcem", CollapsedGibbs(chains=2, warmup=30, draws=30)])
def test_wild_rows_are_labelled_marked_and_named(method):
    frame, truth, wild = plain_cases.wild_penguins(0, 2)
    result = fit(MDGMM(3), frame.set_axis([f"bird {at}" for at in frame.index]), method, seed=0)
    names = [f"bird {at}" for at in wild]
    assert result.outliers[result.outliers].index.tolist() == names
    assert adjusted_rand_score(truth, result.labels) > 0.93
    assert all(f"{name} (" in " ".join(result.summary().split()) for name in names)
    assert result.profiles().query("column == 'body_mass_g'")["value"].between(3500, 5200).all()
    parts = {getattr(part, "title", ""): part for part in solution_of(result).story().parts}
    assert parts["Wild rows"].table.index.tolist() == names


def test_a_model_that_is_not_robust_marks_no_row():
    frame = plain_cases.wild_penguins(0, 2)[0]
    assert not fit(MDGMM(2, robust=False), frame, seed=0).outliers.any()


def test_a_winner_that_moves_as_it_finishes_is_not_its_own_alternative():
    result = fit(MDGMM(2), plain_cases.camps(8)[0], seed=0)
    assert max(adjusted_rand_score(result.labels, own.labels) for own in result.alternatives) < 0.7
