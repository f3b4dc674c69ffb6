import arviz as az
import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.metrics import adjusted_rand_score

from benchmarks.calibration import drawn
from benchmarks.table_methods import scores
from inference import MCEM, fit
from ppl_models import MDGMM, DataWarning, InputError, Table, datasets
from tests.ppl_models.mdgmm.helpers import DEEP, every_type


@pytest.fixture(scope="module")
def penguins():
    frame = datasets.penguins().drop(columns="species")
    return frame.astype({"island": "category", "body_mass_g": "Int64"})


@pytest.fixture(scope="module")
def result(penguins):
    return fit(MDGMM(3), penguins, seed=0)


@pytest.fixture(scope="module")
def deep():
    return fit(MDGMM(**DEEP), every_type(120, missing=0.1), MCEM(starts=1, tolerance=2e-3), seed=0)


def test_labels_are_by_size_and_match_predictions(result, penguins):
    assert result.labels.value_counts().index.tolist() == [0, 1, 2]
    pd.testing.assert_frame_equal(result.predict_proba(penguins), result.probabilities)
    np.testing.assert_allclose(result.probabilities.sum(axis=1), 1)


def test_a_rows_answer_does_not_depend_on_its_batch(result, penguins):
    shuffled = penguins.iloc[::-1, ::-1].assign(extra=1)
    for method in (result.predict_proba, result.log_prob):
        whole = method(shuffled)
        for row in (0, 3, 200):
            np.testing.assert_allclose(method(penguins.loc[[row]]), whole.loc[[row]], atol=1e-9)
    assert result.predict(penguins.iloc[5]).iloc[0] == result.labels[5]
    assert result.predict(penguins[:0]).empty
    with pytest.raises(InputError, match="'sex'"):
        result.predict(penguins.drop(columns="sex"))


def test_an_empty_row_gets_the_prior_and_an_unseen_level_is_a_gap(result, penguins):
    empty = pd.DataFrame(None, index=[0], columns=penguins.columns)
    np.testing.assert_allclose(
        result.predict_proba(empty).iloc[0], result.parameters["tail_weights"]
    )
    assert result.log_prob(empty).iloc[0] == pytest.approx(0, abs=1e-9)
    with pytest.warns(DataWarning, match="Atlantis"):
        unseen = result.log_prob(penguins[:3].assign(island="Atlantis"))
    pd.testing.assert_series_equal(unseen, result.log_prob(penguins[:3].assign(island=None)))


def test_a_wild_new_row_gets_a_finite_answer(result, penguins):
    wild = penguins[:2].assign(bill_length_mm=[1e12, -1e9])
    assert np.isfinite(result.log_prob(wild)).all()
    np.testing.assert_allclose(result.predict_proba(wild).sum(axis=1), 1)


def test_profiles_are_in_the_users_units(result, penguins):
    profiles = result.profiles().set_index(["cluster", "column"])
    groups = penguins.groupby(result.labels)
    for cluster, mass in groups["body_mass_g"].mean().items():
        assert profiles.loc[(cluster, "body_mass_g"), "value"].item() == pytest.approx(mass)
    islands = profiles.loc[(0, "island")].set_index("level")["value"]
    expected = groups["island"].value_counts(normalize=True)[0]
    assert islands.to_dict() == pytest.approx(expected.to_dict())


def test_imputation_fills_only_gaps_and_beats_the_mean(result, penguins):
    hidden = penguins.mask(np.random.default_rng(0).random(penguins.shape) < 0.15)
    filled = result.impute(hidden)
    assert filled.notna().all(axis=None)
    assert filled.dtypes.equals(penguins.dtypes)
    pd.testing.assert_frame_equal(filled.mask(hidden.isna()), hidden)
    name = "flipper_length_mm"
    errors = (filled[name] - penguins[name])[hidden[name].isna()]
    assert np.sqrt((errors**2).mean()) < 0.6 * penguins[name].std()
    assert (filled["sex"] == penguins["sex"])[hidden["sex"].isna()].mean() > 0.7


def test_samples_look_like_the_data(result, penguins):
    sample = result.sample(4000, seed=0)
    assert sample.dtypes.equals(penguins.dtypes)
    pd.testing.assert_frame_equal(sample, result.sample(4000, seed=0))
    numbers = penguins.select_dtypes("number").astype(float)
    assert ((sample[numbers.columns].mean() - numbers.mean()).abs() < 0.1 * numbers.std()).all()
    np.testing.assert_allclose(sample[numbers.columns].corr(), numbers.corr(), atol=0.08)


def test_every_type_is_imputed_and_sampled_within_its_support(deep):
    for frame in (deep.impute(), deep.sample(300, seed=0)):
        assert frame.notna().all(axis=None)
        assert frame["hits"].between(0, 4).all()
        assert set(frame["colour"]) <= {"red", "green", "blue"}
    assert (frame[["a", "b", "c"]].sum(axis=1) == 3).all()
    assert 0.2 < (frame["spend"] == 0).mean() < 0.5


def test_the_embedding_shows_the_clusters_first(result):
    embedding = result.embedding()
    between = embedding.groupby(result.labels).transform("mean").var() / embedding.var()
    assert (between[:2] > 0.7).all()
    assert (between[2:] < 0.2).all()
    assert result.loadings().columns.equals(embedding.columns)
    assert ("island", "Dream") in result.loadings().index


def test_any_layer_gives_a_clustering_and_an_embedding(deep):
    paths = deep.predict_proba(layer="tail_path")
    assert paths.shape[1] == 4
    np.testing.assert_allclose(paths.sum(axis=1), 1)
    assert deep.predict(layer="discrete_2").value_counts().is_monotonic_decreasing
    assert [deep.embedding(name).shape[1] for name in ("discrete_1", "tail_2", "factors")] == [
        2,
        1,
        1,
    ]
    with pytest.raises(InputError, match="'continuous_2'"):
        deep.embedding("continuous_1")


def test_stability_compares_the_starts(result):
    stability = result.stability
    assert stability["kept"].sum() == 1
    assert stability.loc[stability["kept"], "agreement"].item() > 0.9


def test_the_probabilities_are_about_as_sure_as_they_should_be():
    excess = []
    for seed in range(3):
        table, truth, _ = drawn(2, 0.9, seed)
        result = fit(MDGMM(2), table, seed=0)
        right = scores(truth, result.labels.to_numpy())["micro precision"]
        excess.append(result.probabilities.max(axis=1).mean() - right)
    assert abs(np.mean(excess)) < 0.06


def test_the_export_has_the_users_labels_and_no_likelihood(deep, result, tmp_path):
    data = result.to_arviz(predictive=True)
    assert "log_likelihood" not in data.groups()
    assert "in-sample" in data.posterior.attrs["note"]
    assert "island = Dream" in data.posterior["level"]
    assert data.posterior_predictive["table"].dims == ("chain", "draw", "row", "column")
    shares = (data.posterior["row_cluster"] == 0).mean(["chain", "draw"])
    np.testing.assert_allclose(shares, result.probabilities[0], atol=0.15)
    assert len(az.summary(data, var_names="tail_weights", kind="stats")) == 3
    for number, each in enumerate((data, deep.to_arviz())):
        each.to_netcdf(tmp_path / f"{number}.nc")
        assert az.from_netcdf(tmp_path / f"{number}.nc").posterior.equals(each.posterior)


def test_checks_pass_on_the_models_data_and_fail_on_a_ring(result):
    assert fit(MDGMM(3), result.sample(400, seed=1), seed=0).check(50)["passed"].all()
    angle = np.random.default_rng(0).uniform(0, 2 * np.pi, 2000)
    ring = pd.DataFrame({"x": np.cos(angle), "y": np.sin(angle)})
    assert not fit(MDGMM(1), ring, seed=0).check(50)["passed"].all()


def test_one_column_and_duplicates_warn():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": np.r_[rng.normal(0, 1, 60), rng.normal(9, 1, 60)]})
    with pytest.warns(DataWarning, match="one usable column"):
        result = fit(MDGMM(2), frame, seed=0)
    assert adjusted_rand_score(frame["x"] > 4.5, result.labels) == 1
    assert result.plot().axes
    doubled = pd.concat([frame.assign(y=rng.normal(size=120))] * 2)
    with pytest.warns(DataWarning, match="120 of 240 rows repeat"):
        assert np.isfinite(fit(MDGMM(2), doubled, seed=0).log_prob()).all()


@pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")
def test_more_than_256_levels_and_clusters():
    rng = np.random.default_rng(0)
    codes = np.arange(900) % 300
    grid = np.column_stack(np.divmod(codes, 17)) + 0.01 * rng.normal(size=(900, 2))
    frame = pd.DataFrame(grid, columns=["x", "y"])
    mixture = MDGMM(300, continuous=[], factors=0, regularised=False)
    many = fit(mixture, frame, MCEM(starts=1, max_iter=2), seed=0)
    assert many.labels.max() > 255
    table = Table(frame.assign(town=[f"t{code}" for code in codes]))
    towns = fit(MDGMM(2), table, MCEM(starts=1, max_iter=2), seed=0).sample(3000, seed=0)["town"]
    assert towns.nunique() > 256


def test_a_muted_column_follows_its_original_in_imputed_and_drawn_rows(penguins):
    frame = penguins.assign(north=penguins["island"] == "Torgersen")
    result = fit(MDGMM(3), frame, MCEM(starts=1), seed=0)
    assert "'north' repeats 'island'" in result.summary()
    gaps = frame.assign(north=None), frame.assign(island=None)
    for rows in (*map(result.impute, gaps), result.sample(500, seed=0)):
        assert (rows["north"] == (rows["island"] == "Torgersen")).all()


def test_a_check_shows_that_the_model_does_not_tie_a_muted_column():
    frame = datasets.simulate_table(300, 2, seed=0)[0]
    frame["copy"] = frame["binary_1"]
    result = fit(MDGMM(2), frame, MCEM(starts=1), seed=0)
    assert "repeats" in result.summary()
    drawn = result.to_arviz(predictive=True).posterior_predictive["table"]
    alike = drawn.sel(column="copy") == drawn.sel(column="binary_1")
    assert alike.mean() == pytest.approx(0.5, abs=0.05)
    assert not result.check(50)["passed"].all()


def test_a_column_over_many_decades_is_drawn_in_proportion():
    frame = pd.DataFrame(np.exp(3 * np.random.default_rng(0).normal(size=(300, 2))))
    sample = fit(MDGMM(1), frame, seed=0).sample(4000, seed=0)
    assert (sample > 0).all(axis=None)
    np.testing.assert_allclose(
        np.log(sample).quantile([0.15, 0.5]), np.log(frame).quantile([0.15, 0.5]), atol=0.8
    )


def test_noise_is_not_called_clusters(result):
    assert "one continuum" not in result.summary()
    for seed in range(3):
        noise = np.random.default_rng(seed).normal(size=(80, 6))
        assert "one continuum" in " ".join(fit(MDGMM(3), noise, seed=0).summary().split())


def test_a_nearly_empty_column_does_not_lead_the_summary(penguins):
    frame = penguins.assign(rare=pd.Series({0: 1.5, 200: 9.5, 300: 4.0}))
    with torch.inference_mode():
        summary = fit(MDGMM(3), frame, MCEM(starts=1), seed=0).summary()
    assert "rare" not in summary
