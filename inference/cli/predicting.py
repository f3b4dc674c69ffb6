"""The command that applies a saved fit."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import inference
from inference.cli.console import Console
from inference.cli.destination import claim, saved_fit
from inference.cli.request import Request
from inference.text import plural
from ppl_models.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from inference.sirm.result.fit import SIRMFit


def run_predict(
    saved: Path, request: Request, new_nodes: bool, recommend: int | None, console: Console
) -> None:
    """Apply a saved fit to a file's rows, pairs or new nodes, or recommend links."""
    if new_nodes and recommend:
        raise InputError("--new-nodes and --recommend give different tables. Give one.")
    if not (request.file or recommend):
        raise InputError("predict needs a FILE after the fit, unless it is given --recommend.")
    saved = saved_fit(saved)
    out = None if request.out is None else Path(request.out).expanduser()
    claim([out] if out else [], request.overwrite, [saved, Path(request.file)])
    from inference.cli.outputs import write_csv
    from inference.cli.spreadsheet import to_csv
    from inference.sirm.result.fit import SIRMFit

    result = inference.load(saved)
    if isinstance(result, SIRMFit):
        answer = (
            _recommended(result, request, recommend)
            if recommend
            else _of_pairs(result, request, new_nodes)
        )
    elif new_nodes or recommend:
        flag = "--new-nodes" if new_nodes else "--recommend"
        raise InputError(f"{flag} is for a network, and this is the fit of a table.")
    else:
        answer = _of_rows(result, request)
    if out is None:
        console.emit(to_csv(answer))
    else:
        write_csv(out, answer)
        console.progress(f"Wrote {plural(len(answer), 'row')} to {out}.")


def _of_rows(result: Any, request: Request) -> "pd.DataFrame":
    from inference.cli.spreadsheet import row_labels
    from inference.core.result import solution_of
    from ppl_models.data.files.again import read_again
    from ppl_models.data.files.tables import read_new_rows
    from ppl_models.data.read_table import number_rows

    data, reading = solution_of(result).data, request.reading(relation=False)
    options = data.schema, request.identifier, data.index.name, request.absent_as_gaps
    rows = read_again(reading, data.schema.read_with, lambda r: read_new_rows(r, *options))
    return row_labels(result, number_rows(rows))


def _of_pairs(result: "SIRMFit", request: Request, new_nodes: bool) -> "pd.DataFrame":
    from inference.core.result import solution_of
    from ppl_models.data.files.again import read_again
    from ppl_models.data.files.relations import read_new_links, read_pairs

    data, reading = solution_of(result).data, request.reading(relation=True)
    options = data, request.ends, dict(data.read_with).get("columns")
    if not new_nodes:
        pairs = read_again(reading, data.read_with, lambda r: read_pairs(r, *options))
        chances = result.predict_links(pairs)
        return pairs.assign(probability=chances.round(6)).set_index(["source", "target"])
    links = read_again(reading, data.read_with, lambda r: read_new_links(r, *options))
    shares = result.predict_proba(links)
    return shares[[]].assign(cluster=shares.idxmax(axis=1), probability=shares.max(axis=1).round(6))


def _recommended(result: "SIRMFit", request: Request, count: int) -> "pd.DataFrame":
    from ppl_models.data.files.relations import read_nodes

    nodes = None
    if request.columns is not None:
        raise InputError(
            "--columns has no use with --recommend, whose nodes are in FILE's first column."
        )
    if request.file:
        nodes = read_nodes(request.reading(relation=True), result.labels.index)
    elif request.reading(relation=True) != Request(request.arguments).reading(relation=True):
        raise InputError("The options for reading have no use without a FILE of nodes.")
    return result.recommend(count, nodes).round({"probability": 6}).set_index(["source", "target"])
