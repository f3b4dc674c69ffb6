"""Awkward columns must not capture the mixture."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from inference import MCEM, fit
from ppl_models import MDGMM, datasets
from ppl_models.mdgmm.model import resolve, structure_of
from ppl_models.model import encode

ROWS = 500


def skew(frame, rng):
    frame["continuous_1"] = np.exp(1.5 * frame["continuous_1"])
    wealth = rng.lognormal(0, 1.5, ROWS)
    return frame.assign(**{f"asset_{n}": wealth * rng.lognormal(0, 0.5, ROWS) for n in range(2)})


def outliers(frame, rng):
    for name in ("continuous_1", "continuous_2"):
        frame.loc[rng.choice(ROWS, 8), name] += rng.uniform(20, 60, 8)
    return frame


def point_mass(frame, rng):
    spend = np.where(rng.random(ROWS) < 0.55, 0, rng.normal(50, 8, ROWS))
    return frame.assign(spend=spend, spent=spend > 0)


def rare_levels(frame, rng):
    rare = np.where(rng.random(ROWS) < 0.03, rng.integers(1, 4, ROWS), 0)
    return frame.assign(**{f"rare_{n}": np.array(list("wxyz"))[rare] for n in range(2)})


def redundant(frame, rng):
    region, height = rng.choice(["north", "south"], ROWS), rng.normal(170, 9, ROWS)
    copies = {"region": region, "code": np.char.upper(region), "is_north": region == "north"}
    return frame.assign(**copies, cm=height, inches=(height / 2.54).round(1))


def irrelevant(frame, rng):
    noise = {f"noise_{n}": rng.normal(size=ROWS) for n in range(8)}
    return frame.assign(**noise, **{f"coin_{n}": rng.choice(["h", "t"], ROWS) for n in range(6)})


@pytest.fixture(scope="module")
def clean():
    frame, truth = datasets.simulate_table(ROWS, 2, separation=4.5, seed=3)
    return frame, truth, adjusted_rand_score(truth, fit(MDGMM(2), frame, seed=0).labels)


@pytest.mark.parametrize("spoil", [skew, outliers, point_mass, rare_levels, redundant, irrelevant])
def test_an_awkward_column_costs_little(clean, spoil):
    frame, truth, score = clean
    result = fit(MDGMM(2), spoil(frame.copy(), np.random.default_rng(0)), seed=0)
    assert score > 0.8
    assert adjusted_rand_score(truth, result.labels) > score - 0.08


@pytest.mark.parametrize("spoil", [skew, point_mass, redundant])
def test_without_the_defaults_it_does_capture(clean, spoil):
    frame, truth, _ = clean
    model = MDGMM(2, robust=False, tied=spoil is not skew)
    result = fit(model, spoil(frame.copy(), np.random.default_rng(0)), seed=0)
    assert adjusted_rand_score(truth, result.labels) < 0.3


def test_repeats_are_named_but_structure_is_not_muted(clean):
    model = MDGMM(2)
    cells = encode(model, redundant(clean[0].copy(), np.random.default_rng(0)))
    muted = cells.schema.names[sorted(structure_of(resolve(model, cells)).encoding.muted)]
    assert list(muted) == ["code", "is_north"]
    same = pd.DataFrame({name: ["a", "b"] * 50 for name in "uvwxyz"})
    assert not structure_of(resolve(model, encode(model, same))).encoding.muted


def test_skew_that_comes_from_clusters_is_left_alone():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(600, 3)) + 6 * (rng.random((600, 1)) < 0.15))
    model = MDGMM(2)
    assert not any(
        t.bent for t in structure_of(resolve(model, encode(model, frame))).encoding.transforms
    )


def test_a_continuum_is_reported_as_one():
    frame = datasets.simulate_table(400, 1, factors=2, seed=0)[0]
    result = fit(MDGMM(2), frame, seed=0)
    assert "continuum" in result.summary()
    assert result.labels.value_counts().min() > 40


def test_a_fine_category_is_muted_in_place_of_those_that_it_implies(clean):
    model = np.random.default_rng(0).integers(24, size=ROWS)
    names = {"model": model, "maker": model // 4, "drive": model % 3}
    frame = clean[0].assign(
        **{name: [f"{name} {n}" for n in codes] for name, codes in names.items()}
    )
    result = fit(MDGMM(2), frame, MCEM(starts=1), seed=0)
    assert "'model' implies 'maker', 'drive', and is not clustered on" in result.summary()
    assert result.summary().count("Muted") == 1
    known = set(frame[list(names)].itertuples(index=False))
    for rows in (
        result.sample(300, seed=0),
        result.impute(frame.assign(model=None)),
        result.impute(frame.assign(maker=None)),
    ):
        assert set(rows[list(names)].itertuples(index=False)) <= known


def test_a_column_with_a_point_mass_is_imputed_by_its_mean():
    rng = np.random.default_rng(0)
    keen = rng.random(1500) < 0.5
    spend = (rng.random(1500) < np.where(keen, 0.95, 0.1)) * rng.normal(20 + 80 * keen, 5)
    frame = pd.DataFrame(rng.normal(keen, 1, (3, 1500)).T).add_prefix("x").assign(spend=spend)
    result = fit(MDGMM(2), frame, MCEM(starts=3), seed=0)
    guesses = result.impute(frame.assign(spend=np.nan))["spend"]
    assert guesses.mean() == pytest.approx(spend.mean(), rel=0.04)
