import numpy as np
import pytest
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from inference import MCEM, fit
from inference.estimators import MDGMMClusterer
from ppl_models import MDGMM, Table, datasets

pytestmark = [
    pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore::ppl_models.DataWarning"),
]
QUICK = MCEM(starts=1, tolerance=1e-2)


@parametrize_with_checks(
    [MDGMMClusterer(2, method=QUICK)],
    expected_failed_checks=lambda _: {
        "check_sample_weight_equivalence_on_dense_data": "sampling weights are not counts"
    },
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_it_works_in_a_pipeline_and_matches_fit():
    penguins = datasets.penguins()
    drop = make_column_transformer(
        ("drop", ["species"]), remainder="passthrough", verbose_feature_names_out=False
    )
    pipeline = make_pipeline(
        drop.set_output(transform="pandas"), MDGMMClusterer(3, method=QUICK, random_state=0)
    )
    result = fit(MDGMM(3), penguins.drop(columns="species"), QUICK, seed=0)
    np.testing.assert_array_equal(clone(pipeline).fit_predict(penguins), result.labels)
    assert pipeline.fit(penguins).score(penguins) == pytest.approx(result.log_prob().mean())


def test_a_grid_search_prefers_the_true_size():
    frame = datasets.simulate_table(300, 3, separation=10, seed=0)[0]
    search = GridSearchCV(
        MDGMMClusterer(method=QUICK, random_state=0), {"n_clusters": [1, 3]}, cv=2
    )
    assert search.fit(frame).best_params_ == {"n_clusters": 3}


def test_a_table_and_a_list_of_mixed_rows_give_what_their_frame_does():
    frame = datasets.penguins().drop(columns="species")
    clusterer = MDGMMClusterer(3, method=QUICK, random_state=0)
    expected = clone(clusterer).fit(frame)
    for data in (Table(frame), frame.to_numpy().tolist()):
        assert clusterer.fit(data).score(data) == pytest.approx(expected.score(frame))


def test_no_random_state_follows_numpys_global_seed():
    frame, summaries = datasets.simulate_table(50, 2, seed=0)[0], []
    for seed in (1, 1, 2):
        np.random.seed(seed)  # noqa: NPY002
        result = MDGMMClusterer(2, method=QUICK).fit(frame).result_
        summaries.append(repr(result).rpartition("seed")[2])
    assert summaries[0] == summaries[1] != summaries[2]
