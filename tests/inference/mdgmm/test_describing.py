"""Other columns by cluster, and what a report says of the rows and the columns."""

import numpy as np
import pandas as pd
import pytest

from inference import MCEM, CollapsedGibbs, fit
from inference.core.result import solution_of
from inference.core.story import Exhibit
from inference.diagnostics.corrected import Rivals, corrected_profiles
from ppl_models import MDGMM, DataWarning, InputError, Table
from ppl_models.data.table import as_cells

pytestmark = pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")


def overlapping(rows, seed):
    """Two classes whose labels are wrong for one row in seven, and two outcomes."""
    rng = np.random.default_rng(seed)
    truth = rng.random(rows) < 0.4
    items = pd.DataFrame(rng.random((rows, 5)) < np.where(truth, 0.73, 0.27)[:, None])
    pet = np.where(rng.random(rows) < np.where(truth, 0.8, 0.1), "cat", "dog")
    return items, pd.DataFrame({"pay": 1e6 + rng.normal(2 * truth), "pet": pet})


def true_probabilities(items):
    odds = 0.4 / 0.6 * (0.73 / 0.27) ** (2 * items.to_numpy().sum(axis=1) - 5)
    return np.column_stack([1 / (1 + odds), odds / (1 + odds)])


def without_doubt(table, probabilities):
    known = Rivals(lambda rows: probabilities[None, rows])
    return corrected_profiles(as_cells(table), probabilities, known)


def width(profiles):
    pay = line(profiles, 1, "pay")
    return pay["high"] - pay["low"]


def line(profiles, cluster, column, level=None):
    lines = profiles[(profiles["cluster"] == cluster) & (profiles["column"] == column)]
    return (lines if level is None else lines[lines["level"] == level]).iloc[0]


@pytest.fixture(scope="module")
def fitted():
    items, others = overlapping(3000, 0)
    return fit(MDGMM(2), items, MCEM(starts=3), seed=0), items, others


def test_the_difference_that_labels_shrink_is_recovered(fitted):
    result, _, others = fitted
    with pytest.warns(DataWarning, match="matched by position"):
        profiles = result.profiles(others.set_axis(others.index[::-1]))
    assert list(profiles) == [*result.profiles(), "low", "high", "wald", "df", "p_value"]
    assert others["pay"].groupby(result.labels).mean().diff()[1] < 1.55
    gap = line(profiles, 1, "pay")["value"] - line(profiles, 0, "pay")["value"]
    assert gap == pytest.approx(2, abs=0.15)
    assert line(profiles, 1, "pay")["deviation"] == pytest.approx(1, abs=0.15)
    for cluster, share in enumerate([0.1, 0.8]):
        cats = line(profiles, cluster, "pet", "cat")
        assert cats["low"] < share < cats["high"] < cats["low"] + 0.15


@pytest.mark.parametrize("weighted", [False, True])
def test_intervals_cover_and_no_more(weighted):
    scores = []
    for seed in range(150):
        items, others = overlapping(400, seed)
        weights = np.random.default_rng(seed + 999).lognormal(size=400) if weighted else None
        pay = line(
            without_doubt(Table(others, weights=weights), true_probabilities(items)), 1, "pay"
        )
        scores.append((pay["value"] - 1e6 - 2) / ((pay["high"] - pay["low"]) / 2 / 1.96))
    assert abs(np.mean(scores)) < 0.25
    assert np.std(scores) == pytest.approx(1, abs=0.17)


def test_doubt_about_the_parameters_widens_the_intervals(fitted):
    result, _, others = fitted
    fixed = line(without_doubt(others, result.probabilities.to_numpy()), 1, "pay")
    found = line(result.profiles(others), 1, "pay")
    assert found["high"] - found["low"] > 1.2 * (fixed["high"] - fixed["low"])


def test_the_doubt_is_that_of_the_rows_behind_the_parameters():
    items, others = overlapping(20_000, 0)
    some, whole = (fit(MDGMM(2), items, MCEM(starts=3, max_rows=n), seed=0) for n in (2000, None))
    assert width(some.profiles(others)) > 2 * width(whole.profiles(others))
    for first in range(0, 600, 60):  # few of these rows are among those of the refits
        few = others[["pay"]].iloc[first : first + 60].reindex(others.index)
        plain = without_doubt(few, whole.probabilities.to_numpy())
        assert width(whole.profiles(few)) < 1.1 * width(plain)


@pytest.mark.filterwarnings("error::ppl_models.DataWarning")
def test_rare_levels_do_not_cancel_the_correction():
    for seed in range(40):
        rng, items = np.random.default_rng(seed + 999), overlapping(600, seed)[0]
        shares, rarity = true_probabilities(items), 1 / np.arange(1, 31) ** 1.5
        towns = rng.choice(30, (2, 600), p=rarity / rarity.sum())
        town = np.where(rng.random(600) < shares[:, 1], towns[0], 29 - towns[1])
        table = Table(pd.DataFrame({"town": town}), types={"town": "categorical"})
        assert line(without_doubt(table, shares), 1, "town", 0)["high"] > 0.4


def test_a_fitted_column_is_not_corrected_twice(fitted):
    result, items, _ = fitted
    assert line(result.profiles(items[[0]]), 1, 0, True)["value"] == pytest.approx(0.73, abs=0.04)


def test_a_share_that_is_corrected_past_its_range_brings_a_warning(fitted):
    result, items, _ = fitted
    with pytest.warns(DataWarning, match="'total' goes with the fitted columns"):
        profiles = result.profiles((items.sum(axis=1) > 2).rename("total"))
    many = items.sum(axis=1) > 2
    expected = np.average(many, weights=result.probabilities[0])
    assert line(profiles, 0, "total", True)["value"] == pytest.approx(expected)


def test_gaps_are_skipped_and_another_length_is_an_error(fitted):
    result, _, others = fitted
    profiles = result.profiles(others["pay"].where(others.index < 1000))
    assert profiles["cells"].sum() == 1000
    assert not profiles.drop(columns="level").isna().any(axis=None)
    with pytest.raises(InputError, match="2,999 rows, and the fit has 3,000"):
        result.profiles(others[1:])


@pytest.mark.parametrize(
    ("model", "engine"),
    [
        (MDGMM(1), None),
        (MDGMM(2, tied=False), MCEM(starts=1)),
        (MDGMM(2), CollapsedGibbs(draws=20, chains=1)),
    ],
)
def test_every_kind_of_fit_describes(model, engine):
    items, others = overlapping(200, 0)
    profiles = fit(model, items, engine, seed=0).profiles(others)
    assert ((profiles["low"] < profiles["value"]) | (profiles["low"] == 0)).all()
    assert profiles.query("column == 'pet'").groupby("cluster")[
        "value"
    ].sum().tolist() == pytest.approx([1] * model.n_clusters)


@pytest.fixture(scope="module")
def survey():
    rng, keen = np.random.default_rng(0), np.arange(300) < 180
    words = np.array(["never", "rarely", "sometimes", "often", "always"])
    frame = pd.DataFrame(
        {
            "spend": rng.normal(50 * keen + 100, 5),
            "noise": rng.normal(size=300),
            "liking": 1.0 + rng.binomial(4, np.where(keen, 0.8, 0.3)),
            "visits": words[rng.binomial(4, np.where(keen, 0.8, 0.2))],
            "member": rng.binomial(1, np.where(keen, 0.9, 0.2)).astype(float),
        }
    )
    frame.loc[7, "noise"] = 12
    frame.loc[::3, "spend"] = np.nan
    frame.loc[8, ["liking", "member"]] = np.nan
    return frame, fit(MDGMM(2, robust=False), frame, MCEM(starts=3), seed=0)


def test_clusters_are_described_in_words_that_suit_the_type(survey):
    frame, result = survey
    text, mean = " ".join(result.summary().split()), frame["liking"][result.labels == 0].mean()
    assert f"high liking (mean {mean:.2f}, overall" in text
    assert "near 'rarely'" in text
    assert "member is 1 in" in text


def test_the_story_finds_the_telling_columns_and_the_odd_row(survey):
    frame, result = survey
    parts = {p.title: p.table for p in solution_of(result).story().parts if isinstance(p, Exhibit)}
    ranks, spend = parts["Which columns matter most"]["share"], frame["spend"]
    assert (ranks.index[0], ranks.index[-1]) == ("spend", "noise")
    assert ranks["spend"] == pytest.approx(
        1 - (spend - spend.groupby(result.labels).transform("mean")).var() / spend.var()
    )
    odd = parts["Rows that fit no cluster"]
    assert (odd.index[0], odd["unusual there"].iloc[0]) == (7, "noise = 12")
    assert len(odd) <= 3
    typical = parts["Typical rows"]
    assert typical["cluster"].tolist() == [*"000111"]
    assert (typical["spend"] - np.repeat([150, 100], 3)).abs().max() < 5


def test_new_rows_in_other_units_bring_a_warning(survey):
    frame, result = survey
    with pytest.warns(DataWarning, match="Most new values of 'spend' lie far outside"):
        result.predict(frame.assign(spend=100 * frame["spend"]))
