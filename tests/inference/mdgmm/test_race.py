import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from inference import fit
from inference.diagnostics.partitions import agreement
from inference.mdgmm.evidence import Score
from inference.mdgmm.selection import leader, survivors
from ppl_models import MDGMM

ROWS = 400
BROAD, QUIRK = np.arange(ROWS) % 2, (np.arange(ROWS) < 40).astype(int)


def stood(score, labels, heats=3, densities=None):
    densities = np.zeros(ROWS) if densities is None else densities
    return Score(heats, score, labels, densities, np.ones(len(densities)))


def test_the_quick_rand_index_is_scikit_learns():
    labels = np.random.default_rng(0).integers(0, [[1], [1], [3], [7]], (4, 50))
    for first in labels:
        for second in labels:
            assert agreement(first, second) == pytest.approx(adjusted_rand_score(first, second))


def noisy(error):
    """Return rows' log densities whose mean has this standard error."""
    return error * np.sqrt(ROWS) * (-1.0) ** np.arange(ROWS)


def test_agreeing_with_the_simple_starts_makes_up_a_small_lead_only():
    others = {1: stood(0.0, BROAD), 2: stood(-3, BROAD), 3: stood(-5, BROAD)}
    kinds = [3, 3, 1, 0]
    assert leader({0: stood(0.2, QUIRK, densities=noisy(0.3))} | others, kinds) == 1
    assert leader({0: stood(1.0, QUIRK, densities=noisy(0.3))} | others, kinds) == 0


def test_no_credit_saves_a_start_that_is_plainly_worse():
    others = {1: stood(0.0, BROAD), 2: stood(-3, BROAD), 3: stood(-5, BROAD)}
    assert leader({0: stood(0.2, QUIRK, densities=noisy(0.01))} | others, [3, 3, 1, 0]) == 0


def test_starts_that_left_the_race_still_count_for_credit():
    finalists = {0: stood(0.1, QUIRK, densities=noisy(0.3)), 1: stood(0.0, BROAD)}
    finalists[2] = stood(-3, np.arange(ROWS) // 2 % 2)
    gone = {run: stood(9, BROAD[:200], heats=1) for run in range(3, 8)}
    assert leader(finalists, [3, 3, 0]) == 0
    assert leader(finalists | gone, [3, 3, 0, *[3] * 5]) == 1


def test_a_race_of_one_kind_goes_to_the_best_score():
    scores = {0: stood(0.1, QUIRK, densities=noisy(0.3)), 1: stood(0, BROAD), 2: stood(0, BROAD)}
    assert leader(scores, [1, 1, 1]) == 0


def test_a_heat_keeps_the_best_of_each_kind_and_drops_repeats():
    scores = [(3, QUIRK), (2, QUIRK), (1, BROAD), (0, 1 - QUIRK), (-5, BROAD), (-6, QUIRK)]
    standings = {run: stood(*own, heats=1) for run, own in enumerate(scores)}
    assert survivors(standings, [2, 2, 2, 2, 0, 0]) == [0, 2, 4]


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


def test_two_groupings_that_are_as_good_are_named_by_their_columns():
    rng, other = np.random.default_rng(0), np.arange(ROWS) // 2 % 2
    columns = {
        f"{name}{at}": 5 * by + rng.normal(size=ROWS)
        for name, by in (("a", BROAD), ("b", other))
        for at in range(3)
    }
    summary = " ".join(fit(MDGMM(2), pd.DataFrame(columns), seed=0).summary().split())
    theirs, ours = (
        summary.partition("It rests more on")[2].partition("Another")[0].split("this one")
    )
    assert {theirs.count("'a"), ours.count("'a")} == {0, 3}
