"""Broad views: which columns are joined, and what the answer holds."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from inference import CAVI, broad_views, fit
from inference.broad import independence
from inference.broad.grouping import group_features
from inference.plots.style import to_png
from ppl_models import InputError, MultipleCoClustering, datasets
from ppl_models.data.table import as_cells

pytestmark = pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")


def unrelated(rng, rows=90):
    """Awkward columns: skewed, rare, of many levels, and with gaps in the same rows."""
    frame = pd.DataFrame(rng.lognormal(0, 2, (rows, 4))).add_prefix("skewed")
    for at in range(4):
        frame[f"rare{at}"] = rng.permutation(rows) < 3
        frame[f"level{at}"] = rng.choice(list("abcdef"), rows)
    frame.loc[20:, ["skewed0", "skewed1"]] = np.nan
    return frame


@pytest.mark.slow
def test_the_tests_keep_their_level_and_see_a_dependence_that_is_not_monotone():
    rng, chances = np.random.default_rng(0), []
    for _ in range(150):
        tests = independence.Tests.of(as_cells(unrelated(rng)), rng)
        sets = (
            [np.array([0]), np.array([4]), np.array([0, 2, 4, 5])],
            [np.array([1]), np.array([1, 3, 6, 7])],
        )
        chances.append(tests.chances(*sets))
    assert (np.mean(np.less(chances, 0.05), axis=0) < 0.1).all()
    assert np.mean(np.less(chances, 0.2)) > 0.05
    x = rng.normal(size=90)
    tests = independence.Tests.of(
        as_cells(pd.DataFrame({"x": x, "y": x**2 + rng.normal(0, 0.3, 90)})), rng
    )
    assert tests.chances([np.array([0])], [np.array([1])]) < 1e-5


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.random((2000, 30)) < 0.03,
        lambda rng: rng.poisson(0.05, (1000, 30)),
        lambda rng: rng.choice(list("abcdefgh"), (200, 30)),
    ],
)
def test_rare_values_that_never_meet_are_no_dependence(draw):
    rng = np.random.default_rng(0)
    tests = independence.Tests.of(as_cells(pd.DataFrame(draw(rng))), rng)
    singles = list(np.arange(30)[:, None])
    chances = tests.chances(singles, singles)[np.triu_indices(30, 1)]
    assert np.mean(chances < 0.05) < 0.06
    assert chances.min() > 1e-5


def test_views_are_joined_cut_and_emptied_by_what_their_columns_depend_on():
    rng = np.random.default_rng(0)
    subjects = np.repeat([0, 1, -1], [6, 4, 2])
    causes = np.append(rng.normal(size=(2, 200)), np.zeros((1, 200)), axis=0)
    cells = as_cells(causes[subjects].T + rng.normal(size=(200, 12)))
    views = np.array([0, 0, 1, 1, 1, -1, 1, 1, 2, 2, 2, -1])
    assert (
        group_features(independence.Tests.of(cells, rng), views, rng).tolist() == subjects.tolist()
    )


def test_two_real_subjects_each_get_their_few_clusters():
    rng, penguins = np.random.default_rng(0), datasets.penguins()[::2]
    species = penguins.pop("species")
    other, truth = datasets.simulate_table(len(penguins), 2, separation=7, seed=0)
    frame = penguins.join(other.set_axis(penguins.index)).assign(
        noise=rng.normal(size=len(penguins))
    )
    result = fit(MultipleCoClustering(), frame, CAVI(starts=3), seed=0)
    before, broad = result.labels, broad_views(result, seed=0)
    views = broad.columns["view"]
    assert views["noise"] == -1
    assert set(views[penguins.columns]) == {birds := views["island"]}
    assert birds not in set(views[other.columns])
    assert broad.labels.index.equals(frame.index)
    assert adjusted_rand_score(species, broad.labels[birds]) > 0.9
    assert adjusted_rand_score(truth, broad.labels[1 - birds]) > 0.9
    assert broad.fits[birds].predict(frame).tolist() == broad.labels[birds].tolist()
    assert "flipper_length_mm (mean" in " ".join(broad.summary().split())
    assert to_png(broad.plot())
    assert result.labels.equals(before)


def test_independent_columns_have_no_broad_view():
    frame = unrelated(np.random.default_rng(1))
    broad = broad_views(fit(MultipleCoClustering(), frame, CAVI(starts=2), seed=0), seed=0)
    assert (broad.columns["view"] == -1).all()
    assert broad.labels.shape == (90, 0)
    assert "depend on no other" in broad.summary()
    assert to_png(broad.plot())
    with pytest.raises(InputError, match="MultipleCoClustering, not DataFrame"):
        broad_views(frame)
