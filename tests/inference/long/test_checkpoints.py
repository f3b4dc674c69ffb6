"""A fit that is killed, and made again with the same checkpoint."""

import json
import subprocess
import sys
import time
import zipfile

import pandas as pd
import pyro
import pyro.distributions as dist
import pytest
import torch

from inference import MCEM, SVI, fit
from inference.core import checkpoint, driver
from ppl_models import MDGMM, InputError
from tests.contract.cases import CASES, TABLE

pytestmark = pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")


class WithParameter(MDGMM):
    def __call__(self, data):
        super().__call__(data)
        scale = pyro.param("scale", torch.tensor(1.0), dist.constraints.interval(0.1, 5.0))
        pyro.sample("extra", dist.Normal(0.0, scale), obs=torch.tensor(2.0))


KILLED = CASES | {
    "auto": (MDGMM(max_clusters=3), TABLE, MCEM(starts=2)),
    "prune": (MDGMM("prune", max_clusters=4), TABLE, MCEM(starts=2)),
    "classes": (MDGMM.latent_classes(2), TABLE, MCEM(starts=3)),
    "layers": (MDGMM(2, tail=[(2, 1)]), TABLE, MCEM(starts=2, max_iter=40)),
    "subclass": (WithParameter(2), TABLE, SVI(steps=30, search=MCEM(starts=1))),
}


class Killed(BaseException):
    """Nothing catches it, so nothing is written on the way out."""


@pytest.fixture
def calls(monkeypatch):
    """Count the calls, write after each, and die at the one numbered ``fatal``."""
    count, call = {"made": 0, "fatal": None}, driver._call

    def counted(*arguments):
        if count["made"] == count["fatal"]:
            raise Killed
        count["made"] += 1
        return call(*arguments)

    monkeypatch.setattr(driver, "_call", counted)
    monkeypatch.setattr(checkpoint, "INTERVAL", 0)
    monkeypatch.setattr(checkpoint, "_SPACING", 0)
    return count


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.history, second.history, check_exact=True)
    assert first.labels.equals(second.labels)
    assert all(torch.equal(v, second.parameters[name]) for name, v in first.parameters.items())


@pytest.mark.slow
@pytest.mark.parametrize("case", KILLED)
def test_a_fit_killed_at_three_moments_ends_as_one_that_never_was(case, calls, tmp_path):
    expected, path = fit(*KILLED[case], seed=7), tmp_path / "run.ckpt"
    total, calls["made"] = calls["made"], 0
    for seed, calls["fatal"] in zip((7, None, 7), (1, total // 2, total - 1), strict=True):
        with pytest.raises(Killed):
            fit(*KILLED[case], seed=seed, checkpoint=path)
    calls["fatal"] = None
    assert_same(fit(*KILLED[case], checkpoint=path), expected)
    assert calls["made"] == total  # so nothing was done twice
    assert_same(fit(*KILLED[case], checkpoint=path), expected)
    assert calls["made"] == total


@pytest.mark.parametrize("case", ["auto", "mdgmm-gibbs"])
def test_ctrl_c_leaves_a_checkpoint_of_the_unstopped_fit(case, calls, monkeypatch, tmp_path):
    expected, path = fit(*KILLED[case], seed=0), tmp_path / "run.ckpt"
    calls["fatal"], calls["made"] = calls["made"] // 3, 0
    call = driver._call

    def interrupted(*arguments):
        try:
            return call(*arguments)
        except Killed:
            calls["fatal"] = None
            raise KeyboardInterrupt from None

    monkeypatch.setattr(driver, "_call", interrupted)
    assert "interrupted" in repr(fit(*KILLED[case], seed=0, checkpoint=path))
    assert_same(fit(*KILLED[case], checkpoint=path), expected)


@pytest.mark.slow
def test_a_process_that_is_killed_goes_on_in_another(tmp_path):
    path, call = tmp_path / "run.ckpt", "SIRM(), datasets.karate_club(), CollapsedGibbs(draws=1500)"
    imports = "from inference import *; from ppl_models import SIRM, datasets"
    quick = "from inference.core import checkpoint; checkpoint.INTERVAL = checkpoint._SPACING = 0"
    script = f"{imports}; {quick}; fit({call}, seed=3, checkpoint={str(path)!r})"
    with subprocess.Popen([sys.executable, "-c", script]) as process:
        while process.poll() is None and not (path.exists() and path.stat().st_size > 100_000):
            time.sleep(0.005)
        process.kill()
    assert process.returncode == -9
    names = {}
    exec(f"{imports}; arguments = {call}", names)
    assert_same(fit(*names["arguments"], checkpoint=path), fit(*names["arguments"], seed=3))
    assert [own.name for own in tmp_path.iterdir()] == ["run.ckpt"]


@pytest.fixture
def written(tmp_path):
    fit(*CASES["mdgmm"], seed=0, checkpoint=tmp_path / "run.ckpt")
    return tmp_path / "run.ckpt"


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"model": MDGMM(3)}, r"the model: it has MDGMM\(n_clusters=2\)"),
        ({"data": TABLE[::-1]}, "the data"),
        ({"method": MCEM(starts=3)}, "the engine's settings"),
        ({"seed": 1}, "the seed: it has 0, and this one has 1"),
        ({"start": [0, 1] * 30}, "the start"),
    ],
)
def test_another_call_is_refused_by_name(written, change, named):
    before, call = (
        written.read_bytes(),
        zip(("model", "data", "method"), CASES["mdgmm"], strict=True),
    )
    with pytest.raises(InputError, match=named):
        fit(**dict(call) | change, checkpoint=written)
    assert written.read_bytes() == before


def rewrite(path, name, change):
    with zipfile.ZipFile(path) as archive:
        members = {own: archive.read(own) for own in archive.namelist()}
    members[name] = json.dumps(change(json.loads(members[name])))
    with zipfile.ZipFile(path, "w") as archive:
        for own, contents in members.items():
            archive.writestr(own, contents)


def test_another_version_is_refused(written):
    older = {"version of ppl-models": "0.0.1"}
    rewrite(written, "checkpoint.json", lambda own: own | {"call": own["call"] | older})
    with pytest.raises(InputError, match=r"version of ppl-models: it has 0\.0\.1"):
        fit(*CASES["mdgmm"], checkpoint=written)


@pytest.mark.parametrize(
    "named",
    [["subprocess", "Popen"], ["inference.cli.__main__", "main"], ["inference.fitting", "Any"]],
)
def test_only_the_librarys_classes_are_built(written, named):
    rewrite(written, "0.json", lambda _: [[0], [["object", [*named, []], []]]])
    with pytest.raises(InputError, match="not one of the library's classes"):
        fit(*CASES["mdgmm"], checkpoint=written)


def test_another_file_is_refused_and_kept(written, tmp_path):
    for contents in (b"my notes", written.read_bytes()[:-40]):
        written.write_bytes(contents)
        with pytest.raises(InputError, match="not a checkpoint, or is damaged"):
            fit(*CASES["mdgmm"], checkpoint=written)
        assert written.read_bytes() == contents
    with pytest.raises(InputError, match="folder does not exist"):
        fit(*CASES["mdgmm"], checkpoint=tmp_path / "absent" / "run.ckpt")
