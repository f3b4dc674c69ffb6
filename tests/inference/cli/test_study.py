"""A latent class study from the command line."""

from html import unescape

import numpy as np
import pandas as pd
import pytest

from inference import load
from tests.inference.mdgmm.survey import survey

STUDY = (
    "--latent-classes",
    "--covariate",
    "age",
    "--covariate",
    "town",
    "--seed",
    0,
    "--starts",
    3,
)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("survey") / "responses.csv"
    survey(300)[0].to_csv(path, index=False)
    return path


@pytest.fixture(scope="module")
def folder(run, file):
    done = run(
        "cluster", file, *STUDY, "--clusters", 2, "--name", "1==Against", "--out", file.parent
    )
    assert done.status == 0, done.err
    return file.parent


def test_the_files_and_the_report_have_the_names_and_the_studys_tables(folder):
    result = load(folder / "fit.pplm")
    assert result.names == {1: "=Against"}
    assert len(pd.read_csv(folder / "responses.csv")) == 300  # the user's own file
    for name in ("labels", "table", "profiles", "responses-clusters", "coefficients"):
        lines = pd.read_csv(folder / f"{name}.csv")
        assert (lines["cluster_name"].eq("'=Against") == (lines["cluster"] == 1)).all()
    assert lines["se"].to_numpy() == pytest.approx(result.coefficients["se"])
    page = unescape((folder / "report.html").read_text())
    for part in ("Cluster 1, =Against", "What predicts a row's cluster", "town = y", "sabic"):
        assert part in page
    methods = page.partition("<h3>Methods</h3>")[2].partition("</p>")[0]
    for part in ("latent class model to 300 rows", "MCEM(starts=3", "seed 0", "pyro-ppl"):
        assert part in methods


def test_predict_reads_the_covariates_and_writes_the_names(run, folder, file, tmp_path):
    assert run("predict", folder, file, "--out", tmp_path / "new.csv").status == 0
    assert (tmp_path / "new.csv").read_bytes() == (folder / "labels.csv").read_bytes()
    pd.read_csv(file).drop(columns="age").to_csv(tmp_path / "few.csv", index=False)
    assert "'age'" in run("predict", folder, tmp_path / "few.csv").err


def test_a_start_keeps_the_names_with_counts_and_known_labels(run, folder, tmp_path):
    frame, truth = survey(200, seed=1)
    kept = np.where((frame.index < 20) & (truth == 0), "For", None)
    frame.assign(n=1 + 4 * truth, k=kept).to_csv(tmp_path / "wave.csv", index=False)
    roles = "--counts", "n", "--known", "k", "--start", folder
    done = run("cluster", tmp_path / "wave.csv", *STUDY, *roles, "--out", tmp_path / "out")
    assert f"in {200 + 4 * truth.sum()} rows" in done.out
    labels = pd.read_csv(tmp_path / "out/labels.csv")["cluster_name"]
    assert (labels == np.array(["For", "'=Against"])[truth]).mean() > 0.85


def test_sizes_writes_the_table_its_plot_and_the_fits_that_cluster_gives(
    run, file, folder, tmp_path
):
    done = run("sizes", file, *STUDY, "--sizes", "1-2", "--bootstrap", 3, "--out", tmp_path)
    assert "BIC is lowest at 2 clusters" in done.out
    table = pd.read_csv(tmp_path / "sizes.csv", index_col="n_clusters")
    assert table["bic"][2] == pytest.approx(load(folder / "fit.pplm").statistics["bic"])
    assert table["p_value"][2] == 0.25
    assert load(tmp_path / "fit-1.pplm").n_clusters == 1
    assert (tmp_path / "sizes.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("sizes", "--sizes", "3-1"), "--sizes takes numbers"),
        (("sizes", "--sizes", "2", "--max-clusters", 3), "Give one"),
        (("cluster", "--name", "first=Loyal"), "a cluster's number"),
        (("cluster", "--clusters", 2, "--name", "2=Loyal"), "no cluster 2"),
        (("cluster", "--start", "absent"), "no file"),
        (("cluster", "--start", "absent", "--alternative", 1), "no --alternative"),
        (("cluster", "--latent-classes", "--method", "gibbs"), "common_factors=0"),
        (("cluster", "--covariate", "height"), "'height'"),
        (("compare", "--name", "0=Loyal"), "--name has no use with compare"),
    ],
)
def test_a_bad_request_is_refused_and_writes_nothing(run, file, tmp_path, arguments, cause):
    done = run(arguments[0], file, *arguments[1:], "--out", tmp_path / "out")
    assert done.status
    assert cause in done.err
    assert not (tmp_path / "out").exists()
