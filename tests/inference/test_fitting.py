import subprocess
import sys
from dataclasses import dataclass

import pandas as pd
import pytest

from inference import compare, fit, load
from inference.fitting import TASKS
from ppl_models import MDGMM, SIRM, datasets
from tests.contract.cases import CASES, NETWORK

pytestmark = pytest.mark.filterwarnings("ignore::inference.ConvergenceWarning")


def test_every_line_of_the_table_is_in_the_contract_suite():
    assert set(TASKS) == {(type(model), type(engine)) for model, _, engine in CASES.values()}


def subclassed(settings):
    """Return the settings as a user's subclass, with a constructor of its own."""

    class Mine(type(settings)):
        def __init__(self):
            super().__init__(**vars(settings))

    return Mine()


@pytest.mark.parametrize("case", CASES)
def test_subclasses_of_a_model_and_an_engine_work_as_their_bases(case, tmp_path):
    model, data, engine = CASES[case]
    result = fit(subclassed(model), data, subclassed(engine), seed=0)
    pd.testing.assert_frame_equal(result.history, fit(model, data, engine, seed=0).history)
    result.save(tmp_path / "fit")
    assert type(load(tmp_path / "fit").model) is type(model)


def test_a_subclass_may_add_a_field_choose_its_size_and_be_compared():
    @dataclass(frozen=True)
    class Named(SIRM):
        name: str = "mine"

    assert fit(Named(), NETWORK, CASES["sirm"][2], seed=0).model.name == "mine"
    engine = subclassed(CASES["mdgmm"][2])
    table = datasets.simulate_table(250, 2, separation=9, seed=0)[0]
    comparison = compare(subclassed(MDGMM(max_clusters=3)), table, engine, seed=0)
    assert comparison.fits["Mine"].n_clusters == 2


@pytest.mark.slow
def test_a_fit_imports_no_other_models_inference():
    code = (
        "import sys, inference, ppl_models as m;"
        "inference.fit(m.MultipleCoClustering(), m.datasets.penguins());"
        "print(*sys.modules)"
    )
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "inference.coclustering.cavi" in modules
    unwanted = {"inference.mdgmm", "inference.sirm", "arviz", "matplotlib.pyplot"}
    assert not unwanted & set(modules.split())
