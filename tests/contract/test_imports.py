"""A default fit, and all that a user asks of it, loads neither torch nor Pyro."""

import subprocess
import sys

import pytest

SCRIPT = """
import sys, warnings
from inference import fit, load
from inference.cli import main
from ppl_models import MDGMM, SIRM, MultipleCoClustering, datasets

warnings.simplefilter("ignore")
table = datasets.penguins()[::4]
cases = (SIRM(), datasets.karate_club()), (MultipleCoClustering(), table), (MDGMM(2), table)
for model, data in cases:
    fit(model, data, seed=0).save("fit")
    result = load("fit")
    result.summary(), result.plot(), result.check(20), result.to_arviz(predictive=True)
result.impute(), result.sample(5), result.embedding(), result.loadings(), result.profiles(table)
table.to_csv("table.csv", index=False)
sys.argv = ["ppl-models", "cluster", "table.csv", "--out", "results", "--seed", "0"]
try:
    main()
except SystemExit as ended:
    assert not ended.code
assert not {"torch", "pyro"} & set(sys.modules)
assert result.parameters["tail_weights"].sum().item() > 0.99
"""


@pytest.mark.slow
def test_torch_is_loaded_only_when_it_is_needed(tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "results" / "report.html").exists()
