"""The saved format. The files under ``saved/`` are never rewritten: every release must open them.

A new format version adds its own, with ``python -m tests.contract.test_saved``.
"""

import datetime
import decimal
import io
import json
import zipfile
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyro
import pytest

from inference import fit, load, resume
from inference.core import storage
from ppl_models import MDGMM, InputError, Table
from tests.contract.cases import CASES, FORMAT_1, FORMAT_2, TABLE, answers

SAVED = Path(__file__).with_name("saved")


def study():
    """Return a fit with every role, names, and an earlier fit."""
    at = np.arange(len(TABLE))
    frame = TABLE.assign(age=at % 7, copies=1 + at % 2, segment=np.where(at == 0, "first", None))
    table = Table(frame, covariates=["age"], known="segment", counts="copies")
    earlier = fit(MDGMM(2), TABLE, seed=0)
    return fit(MDGMM.latent_classes(2), table, seed=0, start=earlier).named({1: "Other"})


def answers_to_options():
    return TABLE.assign(travel=np.resize(["bus", "bus;car", None, "car"], len(TABLE)))


def sharded():
    """Return a fit of a Dask frame, which has a question with several answers."""
    rows = dd.from_pandas(answers_to_options(), npartitions=2)
    return fit(MDGMM(2), Table(rows, {"travel": "binary"}), seed=0)


def totals(result):
    found = result.predict(answers_to_options()), result.statistics, result.profiles()
    return [json.loads(pd.DataFrame(own).to_json(orient="values")) for own in found]


def tables(result):
    found = result.labels, result.statistics, result.coefficients, result.responses()
    return [json.loads(pd.DataFrame(own).to_json(orient="values")) for own in found]


def plain(result):
    return {
        name: json.loads(pd.DataFrame(value).to_json(orient="values"))
        for name, value in answers(result).items()
    }


@pytest.mark.parametrize("case", CASES)
def test_fits_saved_by_every_release_open_whole(case):
    paths = sorted(SAVED.glob(f"{case}.v*.fit"))
    assert len(paths) == storage.VERSION - (case not in FORMAT_1) - (case not in FORMAT_2)
    for path in paths:
        result, expected = load(path), json.loads(path.with_suffix(".json").read_text())
        for name, values in plain(result).items():
            pd.testing.assert_frame_equal(
                pd.DataFrame(values), pd.DataFrame(expected[name]), rtol=1e-3
            )
        assert result.summary()
        assert result.plot().axes
        assert result.to_arviz().posterior.data_vars


@pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")
@pytest.mark.parametrize("case", ["sirm", "mdgmm-gibbs", "coclustering-gibbs"])
@pytest.mark.parametrize("version", range(3, storage.VERSION + 1))
def test_saved_chains_can_be_resumed(case, version):
    saved = load(SAVED / f"{case}.v{version}.fit")
    assert resume(saved, 3).draws.sizes["draw"] == saved.draws.sizes["draw"] + 3


@pytest.mark.parametrize("version", range(3, storage.VERSION + 1))
def test_a_dask_frames_fit_opens_with_its_totals_and_options(version):
    path = SAVED / f"sharded.v{version}.fit"
    expected = json.loads(path.with_suffix(".json").read_text())
    for own, kept in zip(totals(load(path)), expected, strict=True):
        pd.testing.assert_frame_equal(pd.DataFrame(own), pd.DataFrame(kept))


@pytest.mark.parametrize("version", range(3, storage.VERSION + 1))
def test_a_study_opens_with_its_roles_and_names(version):
    path = SAVED / f"study.v{version}.fit"
    result, expected = load(path), json.loads(path.with_suffix(".json").read_text())
    for own, kept in zip(tables(result), expected, strict=True):
        pd.testing.assert_frame_equal(pd.DataFrame(own), pd.DataFrame(kept), rtol=1e-2, atol=1e-3)
    assert result.names == {0: "first", 1: "Other"}
    assert "Change in cluster 1: Other" in result.summary()


@pytest.mark.parametrize("name", ["mdgmm.v1", "mdgmm.v2", "mdgmm-gibbs.v2"])
def test_an_older_fit_has_a_studys_tables_and_is_a_start(name):
    old = load(SAVED / f"{name}.fit").named({0: "Large"})
    lines = old.responses()
    assert lines["value"].between(lines["low"], lines["high"]).all()
    assert old.statistics["log_likelihood"] == pytest.approx(old.log_prob().sum(), rel=0.05)
    new = fit(MDGMM(2), TABLE, seed=0, start=old)
    assert new.names == {0: "Large"}
    assert (new.labels == old.labels).mean() > 0.9


def test_an_mdgmm_of_format_1_keeps_its_priors_and_its_penalty():
    result = load(SAVED / "mdgmm.v1.fit")
    program = pyro.poutine.trace(pyro.condition(result.model, result.parameters))
    trace = program.get_trace(TABLE)
    outside = float(trace.log_prob_sum(lambda _, site: not site["cond_indep_stack"]))
    assert outside == pytest.approx(-133.266321)  # as the release computed it
    assert result.stability["held"].any()


def test_an_mdgmm_of_format_2_keeps_its_priors():
    result = load(SAVED / "mdgmm.v2.fit")
    program = pyro.poutine.trace(pyro.condition(result.model, result.parameters))
    outside = program.get_trace(TABLE).log_prob_sum(lambda _, site: not site["cond_indep_stack"])
    assert float(outside) == pytest.approx(-75.238149)  # as the release computed it
    assert result.model.priors.loading_scale == pytest.approx((2.5 / len(TABLE)) ** 0.5)
    assert result.model.tail == ((2, 1 + result.model.common_factors),)


@pytest.mark.parametrize(
    "values",
    [
        [1, "1", 1.5, None, (1, "a"), b"x", True, float("inf")],
        [datetime.date(2020, 1, 2), decimal.Decimal("1.10"), pd.NA, pd.NaT],
        pd.array([1, None], "Int8"),
        pd.array(["a", None], "string"),
        pd.Series(["a", None]).convert_dtypes(dtype_backend="pyarrow"),
        pd.Series(["a", None]),
        pd.cut([1, 5], [0, 2, 9]),
        pd.period_range("2020-01", periods=2, freq="M"),
        pd.date_range("2020-03-28", periods=3, tz="Europe/Paris"),
        pd.to_timedelta([1, 2], "D"),
    ],
)
def test_the_users_values_keep_their_types(values, tmp_path):
    frame = pd.DataFrame({("a", 1): pd.Series(values)})
    frame = frame.set_axis(pd.Index(frame.iloc[:, 0].array, name=3, tupleize_cols=False))
    storage.write(frame, tmp_path / "file")
    copy = storage.read(tmp_path / "file")
    pd.testing.assert_frame_equal(copy, frame)
    assert list(map(type, copy.index)) == list(map(type, frame.index))


def rewritten(tmp_path, change):
    with (
        zipfile.ZipFile(SAVED / "mdgmm.v1.fit") as old,
        zipfile.ZipFile(tmp_path / "new", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)))
    return tmp_path / "new"


def test_a_cut_or_damaged_file_gets_a_clear_error(tmp_path):
    whole = (SAVED / "mdgmm.v1.fit").read_bytes()
    flipped = [whole[:at] + bytes([whole[at] ^ 0xFF]) + whole[at + 1 :] for at in (100, 1000)]
    for content in (b"", b"a,b\n1,2\n", whole[: len(whole) // 2], whole[:-10], *flipped):
        (tmp_path / "fit").write_bytes(content)
        with pytest.raises(InputError, match="cut short, damaged, or not a saved fit"):
            load(tmp_path / "fit")
    with pytest.raises(InputError, match="no file"):
        load(tmp_path / "absent")


def test_a_newer_file_asks_for_an_upgrade(tmp_path):
    path = rewritten(tmp_path, lambda _, data: data.replace(b'"version": 1', b'"version": 99'))
    with pytest.raises(InputError, match=r"version 99.*upgrade"):
        load(path)


def test_neither_a_pickle_nor_an_unknown_class_is_opened(tmp_path):
    pickled = io.BytesIO()
    np.save(pickled, np.array([{}], dtype=object))
    with pytest.raises(InputError, match="allow_pickle"):
        load(rewritten(tmp_path, lambda name, data: pickled.getvalue() if ".npy" in name else data))
    with pytest.raises(InputError, match="Counter"):
        load(rewritten(tmp_path, lambda _, data: data.replace(b'"mdgmm fit"', b'"Counter"')))


def test_a_failed_save_leaves_the_old_file(tmp_path):
    storage.write([1], tmp_path / "file")
    with pytest.raises(InputError, match="cannot be saved"):
        storage.write([object()], tmp_path / "file")
    with pytest.raises(InputError, match="folder does not exist"):
        storage.write([2], tmp_path / "absent" / "file")
    assert storage.read(tmp_path / "file") == [1]
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


if __name__ == "__main__":
    for case, arguments in CASES.items():
        path = SAVED / f"{case}.v{storage.VERSION}.fit"
        if not path.exists():
            result = fit(*arguments, seed=0)
            result.save(path)
            path.with_suffix(".json").write_text(json.dumps(plain(result)) + "\n")
    for make, describe in ((study, tables), (sharded, totals)):
        if not (path := SAVED / f"{make.__name__}.v{storage.VERSION}.fit").exists():
            (result := make()).save(path)
            path.with_suffix(".json").write_text(json.dumps(describe(result)) + "\n")
