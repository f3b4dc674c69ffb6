import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from inference import fit
from inference.diagnostics.partitions import agreement
from inference.mdgmm.evidence import Score, Verdict
from inference.mdgmm.selection import Ballot, Size, alternatives, choose_size
from ppl_models import MDGMM

ROWS = 400
BROAD, QUIRK = np.arange(ROWS) % 2, (np.arange(ROWS) < 40).astype(int)


def stood(evidence, labels, stages=3, **more):
    return Score(stages, evidence, labels, **more)


def ballot(scores, factors, copies=None, continuum=-9.0, votes=True):
    return Ballot(
        dict(enumerate(scores)),
        factors,
        [6 * n for n in copies or [1] * len(scores)],
        continuum,
        votes,
    )


def test_the_quick_rand_index_is_scikit_learns():
    labels = np.random.default_rng(0).integers(0, [[1], [1], [3], [7]], (4, 50))
    for first in labels:
        for second in labels:
            assert agreement(first, second) == pytest.approx(adjusted_rand_score(first, second))


def test_the_vote_chooses_the_grouping_whatever_a_quirk_gains():
    scores = [stood(5.0, QUIRK), stood(0.0, BROAD), stood(0.1, 1 - BROAD)]
    assert ballot(scores, [3, 3, 3]).winner() == 2
    assert ballot(scores, [3, 3, 3], copies=[3, 1, 1]).winner() == 0
    assert ballot(scores, [3, 3, 3], votes=False).winner() == 0


def test_a_few_starts_hold_no_vote():
    scores = {0: stood(5.0, QUIRK), 1: stood(0.0, BROAD)}
    assert Ballot(scores, [3, 3], [1, 2], -9.0, True).winner() == 0


def test_starts_that_were_dropped_still_vote():
    finalists = [stood(0.1, QUIRK), stood(0.0, BROAD)]
    assert ballot(finalists, [3, 3], copies=[2, 1]).winner() == 0
    assert ballot([*finalists, stood(9, BROAD[:200], 1)], [3] * 3, copies=[2, 1, 2]).winner() == 1


def test_evidence_chooses_the_factors_however_many_starts_are_latent_classes():
    near = np.where(np.arange(ROWS) < 60, 1 - BROAD, BROAD)
    assert agreement(near, BROAD) < 0.7
    assert ballot([stood(-1, BROAD), stood(0, near)], [0, 1], copies=[9, 1]).winner() == 1


def test_a_lone_split_yields_only_to_clusters_that_beat_a_continuum():
    scores = [stood(1.0, QUIRK, lone=True), stood(0.0, BROAD)]
    assert ballot(scores, [1, 1], [5, 1], continuum=-0.1).winner() == 1
    assert ballot(scores, [1, 1], [5, 1], continuum=0.1).winner() == 0


def test_the_users_labels_outrank_the_vote_and_the_evidence():
    scores = [stood(5.0, BROAD, guided=0.8), stood(0.0, QUIRK, guided=0.9)]
    assert ballot(scores, [1, 1], [5, 1]).winner() == 1
    scores[0] = stood(5.0, BROAD, guided=0.89)
    assert ballot(scores, [1, 1], [5, 1]).winner() == 0


def test_a_stage_keeps_the_best_of_each_kind_and_drops_repeats():
    scores = [(3, QUIRK), (2, QUIRK), (1, BROAD), (0, 1 - QUIRK), (-5, BROAD), (-6, BROAD)]
    assert ballot([stood(*own, 1) for own in scores], [2, 2, 2, 2, 0, 0]).survivors() == [0, 2, 4]


def test_alternatives_differ_from_the_answer_and_from_each_other():
    other, third = np.arange(ROWS) // 2 % 2, np.arange(ROWS) // 4 % 2
    ranked = [1 - BROAD, 0 * BROAD, QUIRK, 1 - QUIRK, other, third]
    assert alternatives(BROAD, enumerate(ranked)) == [2, 4]


def chosen(gains, real=True, confusion=0.0):
    verdict = Verdict(1000, Score(confusion=confusion), 0, 0, 0, 0, 1)
    sizes = {size: Size(verdict, gain, real) for size, gain in enumerate([0, *gains], 1)}
    return choose_size(sizes.get)[0]


def test_a_size_pays_its_price_unless_the_evidence_has_a_clear_peak():
    assert chosen([0.5, 0.7, 0.75, 0.8, 0.85, 0.9]) == 3
    assert chosen([0.5, 0.7, 0.75, 0.8, 0.78]) == 5
    assert chosen([0.5, 0.7, 0.75, 0.8, 0.78], confusion=0.3) == 3
    assert chosen([0.5, 0.7], real=False) == 1


@pytest.mark.parametrize("seed", range(40))
def test_no_limit_above_the_chosen_size_changes_it(seed):
    gains = np.random.default_rng(seed).normal(0.08, 0.1, 9).cumsum().tolist()
    best = chosen(gains)
    assert {chosen(gains[:limit]) for limit in range(best, 10)} <= {best}


@pytest.mark.parametrize(("factor", "words"), [(0, "latent classes"), (2, "stay correlated")])
def test_the_summary_names_the_winner_and_either_has_the_same_members(factor, words):
    rng = np.random.default_rng(0)
    cells = rng.normal(size=(ROWS, 6)) + factor * rng.normal(size=(ROWS, 1))
    frame = pd.DataFrame(cells + 2.5 * np.outer(BROAD, [1, -1, 1, -1, 1, -1]))
    result = fit(MDGMM(2), frame, seed=0)
    assert adjusted_rand_score(BROAD, result.labels) > 0.95
    assert words in result.summary()
    assert "have real gaps" in result.summary()
    assert {"tail_1_means", "tail_1_noise_variance", "continuous_1_loadings"} < set(
        result.parameters
    )
    assert result.embedding().shape[1] == result.loadings().shape[1] == 1 + bool(factor)
    # Along the clusters' axis the rows keep the spread that the columns give them.
    own = (cells + 2.5 * np.outer(BROAD, [1, -1, 1, -1, 1, -1])) @ [1, -1, 1, -1, 1, -1]
    assert abs(np.corrcoef(own[BROAD == 0], result.embedding()["axis_1"][BROAD == 0])[0, 1]) > 0.95
