"""What a release made public stays. The files under ``surface/`` are never rewritten.

A release adds its own, with ``python -m tests.contract.test_surface``. The list of 0.2.0
counts ArviZ's ``constant_data`` as ``posterior``, so a second list has that group under its name.
"""

import dataclasses
import inspect
import warnings
from pathlib import Path

import pandas as pd
import pyro
import typer

import inference
import ppl_models
from inference import MCEM, SVI, compare, estimators, fit, fit_sizes
from inference.cli.app import app
from ppl_models import MDGMM, SIRM, Table, datasets
from tests.contract.cases import CASES, TABLE, VIEWS

RELEASES = Path(__file__).with_name("surface")
EVERY_TYPE = Table(
    TABLE.assign(hits=[0, 1, 2] * 20, a=[0, 2, 1, 3] * 15, b=[3, 1, 2, 0] * 15),
    trials={"hits": 2},
    multinomials={"ab": ["a", "b"]},
)
DEEP = MDGMM(continuous=[(2, None), (2, 2)], discrete=[(2, 2)], tail=[(2, 2), (2, 1)], tied=False)
FITS = CASES | {
    "mdgmm-auto": (MDGMM(max_clusters=3), EVERY_TYPE, MCEM(starts=2)),
    "mdgmm-factors": (MDGMM(2, prune=False), TABLE, MCEM(starts=1)),
    "mdgmm-deep": (DEEP, EVERY_TYPE, MCEM(starts=1, max_iter=3)),
    "sirm-two-domains": (SIRM(truncation=5), datasets.southern_women(), SVI(steps=2, starts=1)),
    "coclustering-every-type": (VIEWS, EVERY_TYPE, SVI(steps=2, starts=1)),
}
FRAMES = ("history", "stability", "evidence", "architecture", "blocks", "columns")


def arguments(name, function):
    """Yield each argument, with its place if it can go by position, and whether it is optional."""
    for at, argument in enumerate(inspect.signature(function).parameters.values()):
        if not argument.name.startswith("_"):
            yield f"{name}({argument.name})"
            if argument.kind is argument.POSITIONAL_OR_KEYWORD:
                yield f"{name}({argument.name}) is argument {at}"
            if argument.default is not argument.empty:
                yield f"{name}({argument.name}) is optional"


def members(name, cls):
    fields = (
        [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    )
    for member in {*dir(cls), *fields}:
        value = getattr(cls, member, None)
        ours = str(getattr(value, "__module__", "inference")).startswith(("inference", "ppl_"))
        if ours and (member == "__call__" or not member.startswith("_")):
            yield f"{name}.{member}"
            if inspect.isfunction(value) or inspect.ismethod(value):
                yield from arguments(f"{name}.{member}", value)


def exports():
    for package in (ppl_models, datasets, inference, estimators):
        for export in package.__all__:
            name, value = f"{package.__name__}.{export}", getattr(package, export)
            yield name
            if inspect.isclass(value) and issubclass(value, Exception):
                yield from (f"{name} is a {base.__name__}" for base in value.__mro__[1:-1])
            elif callable(value):
                yield from arguments(name, value)
                yield from members(name, value) if inspect.isclass(value) else ()


def results():
    for case, (model, data, engine) in FITS.items():
        result = fit(model, data, engine, seed=0)
        yield from members(type(result).__name__, type(result))
        frames = {name: getattr(result, name, None) for name in FRAMES}
        frames["check"] = result.check(20)
        if isinstance(model, MDGMM):
            frames["profiles"] = result.profiles()
        for name, frame in frames.items():
            if isinstance(frame, pd.DataFrame):
                yield from (f"{case}: {name} has {column}" for column in frame.columns)
        yield from (f"{case}: parameters has {name}" for name in result.parameters)
        yield from (f"{case}: draws has {name}" for name in getattr(result, "draws", ()))
        for observed in (True, False):
            program = pyro.poutine.trace(pyro.condition(result.model, result.parameters))
            for name, node in program.get_trace(data, observed=observed).nodes.items():
                if node["type"] == "sample":
                    yield f"{case}: observed={observed} has the site {name}"
        exported = result.to_arviz(predictive=True)
        for group in exported.groups():
            yield from (f"{case}: {group} has {name}" for name in exported[group].data_vars)
    comparison = compare(*CASES["mdgmm"], seed=0)
    yield from members("Comparison", type(comparison))
    for name in ("table", "history"):
        yield from (f"Comparison.{name} has {column}" for column in getattr(comparison, name))


def tables():
    """Yield the columns of a study's and a network's tables, and the groups of the prior."""
    ages = pd.DataFrame({"age": [20, 30, 45] * 20})
    table, model = Table(TABLE.join(ages), covariates="age"), MDGMM.latent_classes()
    sizes = fit_sizes(model, table, [1, 2], MCEM(starts=1), bootstrap=1, seed=0)
    study, network = sizes.fits[2], fit(*CASES["sirm-weighted"], seed=0)
    yield from members("Sizes", type(sizes))
    found = {
        "Sizes.table": sizes.table.columns,
        "statistics": study.statistics.index,
        "responses": study.responses().columns,
        "coefficients": study.coefficients.columns,
        "regress": study.regress(ages).columns,
        "pair_residuals": study.pair_residuals().columns,
        "recommend": network.recommend(1).columns,
        "a network's profiles": network.profiles().columns,
        "to_networkx": network.to_networkx().nodes[0],
        "to_arviz(prior=True)": network.to_arviz(prior=True).groups(),
    }
    yield from (f"{name} has {own}" for name, names in found.items() for own in names)


def flags():
    root = typer.main.get_command(app)
    for name, command in {"": root, **root.commands}.items():
        for option in command.params:
            for flag in (*option.opts, *option.secondary_opts):
                yield f"ppl-models {name} {flag}".replace("  ", " ")


def surface():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return {*exports(), *results(), *tables(), *flags()}


def test_all_that_was_released_is_still_there():
    released = {line for path in RELEASES.iterdir() for line in path.read_text().splitlines()}
    assert "inference.fit(seed) is optional" in released
    assert sorted(released - surface()) == []


if __name__ == "__main__":
    with (RELEASES / f"{ppl_models.__version__}.txt").open("x") as file:
        file.writelines(f"{line}\n" for line in sorted(surface()))
