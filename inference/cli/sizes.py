"""The command that fits several numbers of clusters, and writes their table."""

import re
from pathlib import Path
from typing import Any

import inference
from inference.cli.console import Console
from inference.cli.destination import beside, claim
from inference.cli.flags import Job
from inference.cli.preparing import chosen_engines
from inference.cli.request import Request
from inference.cli.results import together
from inference.text import plural
from ppl_models.errors import InputError

_MOST, _LIMIT = 6, 4096


def run_sizes(
    request: Request, given: str | None, method: str | None, bootstrap: int, console: Console
) -> None:
    """Write the table, its plot, and each size's fit."""
    if given is not None and request.max_clusters is not None:
        raise InputError("--sizes and --max-clusters both say which sizes to fit. Give one.")
    folder, source = request.folder("sizes"), Path(request.file)
    sizes = _read(given) if given is not None else range(1, (request.max_clusters or _MOST) + 1)
    table, plot = (beside(folder / name, source) for name in ("sizes.csv", "sizes.png"))
    claim([table, plot, *(_fit_path(folder, size) for size in sizes)], request.overwrite, [source])
    model: Any = request.model(Job.cluster)
    (engine,) = chosen_engines(model, request, [method])
    data = request.read(relation=False)[0].table
    from inference.cli.outputs import write_bytes, write_csv
    from inference.plots.style import to_png
    from ppl_models.data.table import as_cells

    if given is None:  # each known class needs a cluster
        classes = len(as_cells(data).schema.roles.classes)
        sizes = [size for size in sizes if size >= classes] or sizes
    seed = request.chosen_seed()
    console.progress(f"Fitting {plural(len(sizes), 'size')}, with seed {seed}.")
    options = {"seed": seed, "n_jobs": request.jobs, "progress": not console.quiet}
    found = inference.fit_sizes(model, data, sizes, engine, bootstrap=bootstrap, **options)  # type: ignore[arg-type]
    with together(folder, [source]) as room:
        for size, result in found.fits.items():
            result.save(_fit_path(room, size))
        write_csv(room / table.name, found.table.round(6))
        write_bytes(room / plot.name, to_png(found.plot(), dpi=150))
    console.say(repr(found))
    console.progress(
        f"The results are in {folder}. For one size's report, run cluster with the same options, "
        f"--seed {seed} and --clusters N."
    )


def _fit_path(folder: Path, size: int) -> Path:
    return folder / f"fit-{size}.pplm"


def _read(text: str) -> list[int]:
    """Read "1-5" or "2,3,6"."""
    sizes = set[int]()
    for part in text.split(","):
        found = re.fullmatch(r"\s*(\d+)\s*(?:-\s*(\d+)\s*)?", part)
        low, high = (int(found[1]), int(found[2] or found[1])) if found else (0, 0)
        if not 1 <= low <= high <= _LIMIT:
            raise InputError(f"--sizes takes numbers from 1, such as 1-5 or 2,3,6, not {text!r}.")
        sizes.update(range(low, high + 1))
    return sorted(sizes)
