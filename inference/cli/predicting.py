"""The command that applies a saved fit."""

import sys
from pathlib import Path

import inference
from inference.cli.console import Console
from inference.cli.destination import claim, saved_fit
from inference.cli.request import Request
from inference.text import plural, printable


def run_predict(saved: Path, request: Request, console: Console) -> None:
    """Apply a saved fit to a file's rows or pairs."""
    saved = saved_fit(saved)
    out = None if request.out is None else Path(request.out).expanduser()
    claim([out] if out else [], request.overwrite, [saved, Path(request.file)])
    from inference.cli.outputs import write_csv
    from inference.cli.spreadsheet import row_labels, to_csv
    from inference.core.result import solution_of
    from inference.sirm.result.fit import SIRMFit
    from ppl_models.data.files.again import read_again
    from ppl_models.data.files.relations import read_pairs
    from ppl_models.data.files.tables import read_new_rows
    from ppl_models.data.read_table import number_rows

    result = inference.load(saved)
    reading = request.reading(relation=isinstance(result, SIRMFit))
    if isinstance(result, SIRMFit):
        relation = solution_of(result).data
        usual = dict(relation.read_with).get("columns")
        pairs = read_again(
            reading, relation.read_with, lambda r: read_pairs(r, relation, request.ends, usual)
        )
        chances = result.predict_links(pairs)
        answer = pairs.assign(probability=chances.round(6)).set_index(["source", "target"])
    else:
        data = solution_of(result).data
        options = data.schema, request.identifier, data.index.name, request.absent_as_gaps
        rows = read_again(reading, data.schema.read_with, lambda r: read_new_rows(r, *options))
        answer = row_labels(result, number_rows(rows))
    if out is None:
        text = to_csv(answer)
        sys.stdout.write(printable(text) if sys.stdout.isatty() else text)
    else:
        write_csv(out, answer)
        console.progress(f"Wrote {plural(len(answer), 'row')} to {out}.")
