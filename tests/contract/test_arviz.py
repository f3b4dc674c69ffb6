"""The exports work on the installed ArviZ. This imports no torch, so that 1.x is cheap to test."""

import subprocess
import sys

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from inference.coclustering.result.export import labelled, predictive_group, view_groups
from inference.diagnostics.export import by_draw, cell_group, to_container
from inference.mdgmm.result import export as mdgmm_export
from inference.sirm.result import export
from inference.sirm.result.draws import Draws
from ppl_models import SIRM
from ppl_models.data.relation import as_pairs
from ppl_models.data.table import as_cells
from ppl_models.sirm.likelihood import Plain

RNG = np.random.default_rng(0)
INDEX = pd.MultiIndex.from_product([["a", "b"], [*range(9), 0]])  # with repeats
CELLS = as_cells(pd.DataFrame({"km/h": RNG.normal(size=20), 7: list("uv") * 10}, INDEX))
DRAWS = 200


def mdgmm():
    weights = {"tail_weights": (("cluster",), RNG.dirichlet([6, 4], (2, DRAWS)))}
    clusters, replicates = RNG.integers(2, size=(2, DRAWS, 20)), RNG.normal(size=(2 * DRAWS, 20, 2))
    variables = weights | {"row_cluster": (("row",), clusters)}
    posterior = mdgmm_export.labelled(variables, {"cluster": [0, 1], "row": INDEX})
    statistics = {"objective": RNG.random((2, DRAWS))}
    likelihood = RNG.normal(-2, 0.1, (2 * DRAWS, 20))
    return mdgmm_export.mdgmm_groups(CELLS, posterior, statistics, likelihood, replicates)


def sirm():
    data = as_pairs((RNG.random((6, 6)) < 0.5) & ~np.eye(6, dtype=bool))
    series = dict(zip(("log_density", "alpha"), RNG.random((2, 2, DRAWS)), strict=True))
    draws = Draws(RNG.integers(1, 3, (2, DRAWS, 6)), series)
    model = SIRM(relevance=False, block_prior=(200, 200))
    return export.groups(model, Plain.of(data), draws, [np.array([1, 1, 1, 2, 2, 2])], True, RNG)


def coclustering():
    groups = view_groups(
        CELLS,
        labelled(CELLS, RNG.integers(2, size=(1, DRAWS, 1, 20)), np.zeros((1, DRAWS, 2), int)),
        row_weights=[RNG.dirichlet([5, 5], (1, DRAWS))],
        blocks=[("gaussian", 0, 0, ["mean", "precision"], RNG.random((1, DRAWS, 2, 2)))],
        log_likelihood=RNG.normal(-2, 0.1, (1, DRAWS, 20)),
    )
    replicates = predictive_group(CELLS, np.arange(20), RNG.normal(size=(1, DRAWS, 20, 2)))
    return groups | {"posterior_predictive": replicates}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # R-hat of a constant is undefined
@pytest.mark.parametrize(
    ("build", "name", "size"),
    [(mdgmm, "tail_weights", 2), (sirm, "alpha", 1), (coclustering, "row_weight", 2)],
)
def test_arviz_works_on_the_export(build, name, size, tmp_path):
    groups, old = build(), az.__version__.startswith("0.")
    data = to_container(groups, {"converged": True, "seed": None})
    assert isinstance(data, az.InferenceData if old else xr.DataTree)
    assert len(az.summary(data, var_names=[name], kind="stats")) == size
    data.to_netcdf(tmp_path / "fit.nc", engine="h5netcdf")
    copy = az.from_netcdf(tmp_path / "fit.nc", engine="h5netcdf")
    for group, dataset in groups.items():
        for variable in dataset.data_vars:
            np.testing.assert_array_equal(copy[group][variable], dataset[variable])
    assert az.plot_trace(data, var_names=[name]) is not None
    (pointwise,) = groups["log_likelihood"].data_vars.values()
    elpd = getattr(az.loo(data), "elpd_loo" if old else "elpd")
    assert elpd == pytest.approx(float(pointwise.mean(["chain", "draw"]).sum()), rel=0.02)
    if build is not sirm:
        assert len(az.summary(data, var_names=["row_cluster"], kind="stats")) == 20
        assert list(groups["posterior_predictive"])[:2] == ["km_h", "7"]
        assert not old or az.plot_ppc(data, var_names=["km_h", "7"], num_pp_samples=3).size == 2
    else:
        assert float(az.rhat(data, var_names=[name])[name]) < 1.05
        assert float(az.ess(data, var_names=[name])[name]) > DRAWS


def test_arviz_checks_the_prior_and_its_sensitivity():
    groups = mdgmm()
    weight = groups["posterior"]["tail_weights"].to_numpy()[..., 0]
    groups["prior"] = groups["posterior"][["tail_weights"]].isel(chain=[0])
    groups["prior_predictive"] = cell_group("table", CELLS, RNG.normal(size=(1, DRAWS, 20, 2)))
    groups["log_prior"] = by_draw({"tail_weights": 5 * np.log(weight) + 3 * np.log(1 - weight)})
    data = to_container(groups, {})
    if az.__version__.startswith("0."):
        sensitivity = az.psens(data, var_names=["tail_weights"])
        figure = az.plot_ppc(data, group="prior", var_names=["km_h"], num_pp_samples=3)
    else:
        sensitivity = az.psense_summary(data, var_names=["tail_weights"])["prior"]
        figure = az.plot_ppc_dist(data, group="prior_predictive", var_names=["km_h"])
    assert (sensitivity > 0.05).all()  # these draws are the prior's own
    assert figure is not None


def test_the_export_imports_no_torch():
    modules = ", ".join(f"inference.{m}.result.export" for m in ("mdgmm", "sirm", "coclustering"))
    code = f"import sys, {modules}; assert 'torch' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
