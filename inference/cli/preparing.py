"""Checks a request to fit and reads its file. Quick checks come before slow imports."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from inference.cli.console import Console
from inference.cli.destination import (
    COEFFICIENTS,
    COLUMNS,
    COMPARISON,
    FIT,
    GRAPH,
    LABELS,
    PARQUET_LABELS,
    PROFILES,
    REPORT,
    RESPONSES,
    TABLE,
    beside,
    claim,
)
from inference.cli.flags import Job
from inference.cli.request import Request
from ppl_models.data.files.reading import Reading
from ppl_models.errors import InputError
from ppl_models.model import Model, encode, revised

if TYPE_CHECKING:
    from inference.engines.base import Engine
    from ppl_models.data.read_table import Loaded


@dataclass(frozen=True)
class Work:
    """A checked request. ``loaded`` is None for a network."""

    model: Model[Any]
    engines: "list[Engine]"
    data: Any
    loaded: "Loaded | None"
    reading: Reading
    seed: int


def prepare(
    job: Job,
    request: Request,
    methods: Sequence[str | None],
    folder: Path,
    extra: Sequence[str],
    console: Console,
) -> Work:
    """Check the request, and read the file. A method of None is the model's own."""
    whole = request.sharded and job is Job.cluster and COMPARISON not in extra
    names = [PARQUET_LABELS if whole else LABELS, FIT, REPORT, *extra]
    paths = [folder / name for name in (*names, *([COLUMNS] if job is Job.cocluster else []))]
    paths += (network_paths if job is Job.network else table_paths)(request, folder)[whole:]
    paths += study_paths(request, folder).values()
    claim(paths, request.overwrite, request.inputs)
    if whole and folder.resolve().is_relative_to(request.inputs[0].resolve()):
        raise InputError(f"{folder} is inside the folder of data. Choose another --out.")
    if request.checkpoint and Path(request.checkpoint).resolve() in [
        path.resolve() for path in paths
    ]:
        raise InputError(f"{request.checkpoint} is a result's name. Choose another --checkpoint.")
    model = request.model(job)
    engines = chosen_engines(model, request, methods, several=COMPARISON in extra)
    data, reading = request.read(relation=job is Job.network, folders=whole)
    seed = request.chosen_seed()
    if job is not Job.network:
        return Work(model, engines, data.table, data, reading, seed)
    if request.degree_corrected is None:
        model = _suited(model, data, reading, console)
    return Work(model, engines, data, None, reading, seed)


def chosen_engines(
    model: Model[Any], request: Request, methods: Sequence[str | None], several: bool = False
) -> "list[Engine]":
    """Return the engines with their settings. Only a command that takes ``several`` knows "all"."""
    from inference.fitting import engines_of, name_of

    suited = {name_of(engine): engine for engine in engines_of(model)}
    wanted = [(method or next(iter(suited))).lower() for method in methods]
    wanted = list(suited) if wanted == ["all"] and several else wanted
    for method in (method for method in wanted if method not in suited):
        raise InputError(f"--method must be {' or '.join(suited)} here, not {method!r}.")
    return request.tuned([suited[method]() for method in wanted])


def study_paths(request: Request, folder: Path) -> dict[str, Path]:
    """Return where a study's tables go, of those that the request calls for."""
    wanted = {RESPONSES: request.latent_classes, COEFFICIENTS: request.covariates}
    return {name: beside(folder / name, Path(request.file)) for name in wanted if wanted[name]}


def table_paths(request: Request, folder: Path) -> list[Path]:
    """Return where the labelled table and the profiles go."""
    return [beside(folder / name, Path(request.file)) for name in (TABLE, PROFILES)]


def network_paths(request: Request, folder: Path) -> list[Path]:
    """Return where the graph and the profiles go."""
    inputs = Path(request.file), Path(request.attributes or request.file)
    return [beside(folder / name, own) for name, own in zip((GRAPH, PROFILES), inputs, strict=True)]


def _suited(model: Model[Any], data: Any, reading: Reading, console: Console) -> Model[Any]:
    """Correct for the degrees if they are uneven, and say so here and in the report."""
    from inference.sirm.degrees import verdict

    uneven, reason = verdict(encode(model, data))
    flag = "--no-degree-corrected" if uneven else "--degree-corrected"
    choice = f"{reason} So the model is {'' if uneven else 'not '}degree-corrected."
    console.progress(f"{choice} Give {flag} for the other.")
    reading.facts["Degrees"] = choice
    return revised(model, degree_corrected=uneven)
