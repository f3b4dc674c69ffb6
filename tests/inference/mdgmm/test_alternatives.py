import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from inference import SVI, CollapsedGibbs, fit, load
from inference.core.result import solution_of
from ppl_models import MDGMM

ROWS = 400
TRUTHS = {"a": np.arange(ROWS) % 2, "b": np.arange(ROWS) // 2 % 2}


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            f"{name}{at}": 5 * by + rng.normal(size=ROWS)
            for name, by in TRUTHS.items()
            for at in range(3)
        }
    )


@pytest.fixture(scope="module")
def result(frame):
    return fit(MDGMM(2), frame, seed=0)


def name_of(result):
    (name,) = (n for n, truth in TRUTHS.items() if adjusted_rand_score(truth, result.labels) > 0.95)
    return name


def test_the_other_grouping_is_the_first_alternative_and_is_named_by_its_columns(result):
    ours, theirs = name_of(result), name_of(result.alternatives[0])
    assert ours != theirs
    summary = " ".join(result.summary().split())
    for opening, name in (
        ("This answer groups the rows by", ours),
        ("makes 2 clusters by", theirs),
    ):
        columns = summary.partition(opening)[2].partition(".")[0].replace(" and", ",").split(",")
        assert sorted(map(str.strip, columns)) == [f"{name}{at}" for at in range(3)]


def test_the_report_crosses_each_alternative_with_the_answer(result):
    parts = {getattr(part, "title", ""): part for part in solution_of(result).story().parts}
    assert len(parts["Other ways to group the rows"].table) == 1 + len(result.alternatives)
    crossed = parts["This answer against alternative 1"].table.astype(int).to_numpy()
    assert (crossed == pd.crosstab(result.labels, result.alternatives[0].labels).to_numpy()).all()


def test_an_alternative_is_a_whole_fit_and_is_saved(result, frame, tmp_path):
    other = result.alternatives[0]
    assert other.predict(frame).equals(other.labels)
    assert other.labels.value_counts().index[0] == 0
    assert other.plot().axes
    assert not other.converged
    assert other.alternatives == []
    other.save(tmp_path / "other.fit")
    result.save(tmp_path / "whole.fit")
    for own in (load(tmp_path / "other.fit"), load(tmp_path / "whole.fit").alternatives[0]):
        pd.testing.assert_frame_equal(own.probabilities, other.probabilities)


@pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")
@pytest.mark.parametrize("method", [CollapsedGibbs(chains=2, warmup=10, draws=10), SVI(steps=5)])
def test_other_engines_have_their_searchs_alternatives_and_can_start_from_one(
    result, frame, method
):
    other = fit(MDGMM(2), frame, method, seed=0).alternatives[0]
    pd.testing.assert_frame_equal(other.probabilities, result.alternatives[0].probabilities)
    assert "MCEM" in repr(other)
    assert name_of(fit(MDGMM(2), frame, method, seed=0, start=other)) == name_of(other)


@pytest.mark.parametrize("size", [2, "auto"])
def test_a_start_is_finished_in_its_own_mode(result, frame, size):
    finished = fit(MDGMM(size), frame, seed=1, start=result.alternatives[0])
    assert finished.converged
    assert name_of(finished) == name_of(result.alternatives[0])


def test_a_pruned_layered_fit_is_a_start_for_its_model(frame):
    first = fit(MDGMM(2, tied=False), frame, seed=0)
    assert (first.architecture["dimension"] < first.architecture["start_dimension"]).any()
    assert name_of(fit(MDGMM(2, tied=False), frame, seed=1, start=first)) == name_of(first)


def test_one_cluster_offers_a_segmentation():
    rng = np.random.default_rng(0)
    result = fit(MDGMM(), rng.normal(size=(300, 1)) + rng.normal(size=(300, 6)), seed=0)
    assert result.n_clusters == 1
    assert result.alternatives[0].n_clusters > 1
    assert "segments of a continuum" in " ".join(result.alternatives[0].summary().split())
