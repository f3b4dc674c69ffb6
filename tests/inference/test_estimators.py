import numpy as np
import pytest
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from inference import MCEM, fit
from inference.estimators import MDGMMClusterer
from ppl_models import MDGMM, datasets

pytestmark = [
    pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore::ppl_models.DataWarning"),
]
QUICK = MCEM(starts=1, tolerance=1e-2)


@parametrize_with_checks([MDGMMClusterer(2, method=QUICK)])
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
