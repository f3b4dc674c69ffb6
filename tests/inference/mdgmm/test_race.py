import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from inference import fit
from inference.diagnostics.partitions import agreement
from inference.mdgmm.evidence import Standing
from inference.mdgmm.mcem.race import HEATS, leader, racing
from ppl_models import MDGMM

ROWS = 400
BROAD, QUIRK = np.arange(ROWS) % 2, (np.arange(ROWS) < 40).astype(int)
NEAR = np.where(np.arange(ROWS) < 60, 1 - BROAD, BROAD)
ALONE = Standing(len(HEATS), 0.0, 0 * BROAD, np.zeros(ROWS), np.ones(ROWS))


def stood(score, labels, heats=3, densities=None):
    densities = np.zeros(ROWS) if densities is None else densities
    return Standing(heats, score, labels, densities, np.ones(len(densities)))


def test_the_quick_rand_index_is_scikit_learns():
    labels = np.random.default_rng(0).integers(0, [[1], [1], [3], [7]], (4, 50))
    for first in labels:
        for second in labels:
            assert agreement(first, second) == pytest.approx(adjusted_rand_score(first, second))


def test_only_a_clear_gain_overrules_the_latent_classes():
    classes = {9: stood(-0.3, BROAD), 8: stood(0.01, NEAR)}
    assert leader({0: stood(0.5, QUIRK)} | classes, [9], ALONE) == 0
    assert leader({0: stood(0.1, QUIRK)} | classes, [9], ALONE) == 9
    assert leader({0: stood(0.1, QUIRK), 1: stood(0.0, BROAD)} | classes, [9], ALONE) == 1
    hopeless = {0: stood(0.1, QUIRK)} | classes | {9: stood(-2, BROAD)}
    assert leader(hopeless, [9], ALONE) == 0
    assert leader(hopeless | {1: stood(0.0, BROAD)}, [9], ALONE) == 1
    assert leader({0: stood(0.1, QUIRK)} | classes | {8: stood(-0.1, NEAR)}, [9], ALONE) == 0
    one_outlier = 0.5 * ROWS * (np.arange(ROWS) == 0)
    assert leader({0: stood(0.5, QUIRK, densities=one_outlier)} | classes, [9], ALONE) == 9


def test_a_heat_keeps_the_best_of_each_kind_and_drops_repeats():
    scores = {0: (3, QUIRK), 1: (2, QUIRK), 2: (1, BROAD), 3: (0, 1 - QUIRK), 9: (-5, BROAD)}
    assert racing({run: stood(*own, heats=1) for run, own in scores.items()}, [9]) == [0, 2, 9]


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
