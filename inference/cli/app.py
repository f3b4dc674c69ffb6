"""The commands and their options. The work is in modules that each command imports as it runs."""

import atexit
import gc
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from inference.cli import flags
from inference.cli.console import Console
from inference.cli.flags import (
    Job,
    Lasting,
    OfFile,
    OfMDGMM,
    OfRelation,
    OfSIRM,
    OfTable,
    OfViews,
    Running,
    Tuning,
    option,
    switch,
    taking,
)
from inference.cli.request import Request
from ppl_models import __version__

_BUT_MCEMS = [name for name in Tuning.__annotations__ if name not in ("points", "max_rows")]
_ROLES = ("weights", "counts", "known", "covariates")

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line, and exit with its status."""
    if arguments is None:  # the process is the command's own, not a caller's
        _collect_less_often()
        arguments = sys.argv[1:]
    app(list(arguments), prog_name="ppl-models", obj=list(arguments))


def _collect_less_often() -> None:
    """Keep the garbage collector from searching the imported libraries again and again.

    They are most of a small run's objects, and live until it ends. Freezing them at that point
    spares the interpreter's last searches too.
    """
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"ppl-models {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version)
    ] = False,
) -> None:
    """Bayesian clustering of tables and networks, from a file to a report."""


@app.command()
def demo(
    out: Annotated[Path, option("DIR", "The folder to write. By default, demo-output.")] = Path(
        "demo-output"
    ),
    overwrite: flags.Overwrite = False,
) -> None:
    """Run the three models on bundled data."""
    with Console() as console:
        from inference.cli.demo import run_demo

        run_demo(out, overwrite, console)


@app.command()
@taking(OfTable, *_ROLES, OfRelation, OfFile)
def inspect(
    context: typer.Context,
    file: flags.File,
    network: Annotated[bool, switch("--network", "Read a relation, not a table.")] = False,
    **_: Any,
) -> None:
    """Show how a file is read, and what is left out."""
    with Console() as console:
        from inference.cli.commands import run_inspect

        run_inspect(Request.of(context), network, console)


@app.command()
@taking(OfMDGMM, Running, Lasting, OfTable, OfFile, *_BUT_MCEMS, "points", "max_rows")
def cluster(
    context: typer.Context,
    file: flags.File,
    method: Annotated[flags.Text, option("mcem|gibbs|svi", "The engine. By default, mcem.")] = None,
    **_: Any,
) -> None:
    """Cluster the rows of a table, or of a folder of Parquet files, whatever their types."""
    _fit(Job.cluster, context, method)


@app.command()
@taking("latent_classes", "max_clusters", "no_muting", *_ROLES, Running, OfTable, OfFile, Tuning)
def sizes(
    context: typer.Context,
    file: flags.File,
    sizes: Annotated[
        flags.Text, option("1-5", "The numbers of clusters. By default, 1 to --max-clusters, or 6.")
    ] = None,
    bootstrap: Annotated[
        int, option("N", "Test each size against the one below, on so many drawn tables.", min=0)
    ] = 0,
    method: Annotated[flags.Text, option("mcem|gibbs|svi", "The engine. By default, mcem.")] = None,
    **_: Any,
) -> None:
    """Fit several numbers of clusters, and tabulate BIC and the rest."""
    with Console(context.params["quiet"]) as console:
        from inference.cli.sizes import run_sizes

        run_sizes(Request.of(context), sizes, method, bootstrap, console)


@app.command()
@taking(OfViews, Running, Lasting, OfTable, OfFile, *_BUT_MCEMS)
def cocluster(
    context: typer.Context,
    file: flags.File,
    method: Annotated[flags.Text, option("cavi|gibbs|svi", "The engine. By default, cavi.")] = None,
    **_: Any,
) -> None:
    """Find several clusterings of a table, by different columns."""
    _fit(Job.cocluster, context, method)


@app.command()
@taking(OfSIRM, Running, Lasting, OfRelation, OfFile, *_BUT_MCEMS)
def network(
    context: typer.Context,
    file: flags.File,
    method: Annotated[
        flags.Text, option("gibbs|cavi|svi", "The engine. By default, gibbs.")
    ] = None,
    **_: Any,
) -> None:
    """Cluster a network's nodes and set aside those that are only noise."""
    _fit(Job.network, context, method)


@app.command()
@taking(OfMDGMM, OfViews, OfSIRM, Running, OfTable, OfRelation, OfFile, Tuning)
def compare(
    context: typer.Context,
    file: flags.File,
    model: Annotated[
        Job, option("cluster|cocluster|network", "The model, by its command. By default, cluster.")
    ] = Job.cluster,
    method: Annotated[
        flags.Texts,
        option("NAME", "An engine, or all. Repeatable. By default, the model's own and svi."),
    ] = None,
    holdout: Annotated[
        float, option("SHARE", "The share to hide and score. By default, 0.1.")
    ] = 0.1,
    **_: Any,
) -> None:
    """Score engines side by side on held-out data."""
    with Console(context.params["quiet"]) as console:
        from inference.cli.commands import run_compare

        run_compare(model, Request.of(context), method or None, holdout, console)


@app.command()
@taking("overwrite", "index", "no_index", "columns", OfFile)
def predict(
    context: typer.Context,
    fit: Annotated[Path, typer.Argument(metavar="FIT", help="A saved fit, or its folder.")],
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="New rows, or pairs of nodes.")
    ] = None,
    out: Annotated[
        Path | None, option("CSV", "The file to write. By default, standard output.")
    ] = None,
    absent_as_gaps: Annotated[
        bool, switch("--absent-as-gaps", "Treat a column that the file lacks as gaps.")
    ] = False,
    new_nodes: Annotated[
        bool, switch("--new-nodes", "Place the new nodes that FILE links to known ones.")
    ] = False,
    recommend: Annotated[
        flags.Whole,
        option("N", "List so many likely missing links for each node, or those in FILE.", min=1),
    ] = None,
    **_: Any,
) -> None:
    """Label new rows or nodes, score pairs of nodes, or recommend links."""
    with Console() as console:
        from inference.cli.predicting import run_predict

        run_predict(fit, Request.of(context), new_nodes, recommend, console)


def _fit(job: Job, context: typer.Context, method: str | None) -> None:
    with Console(context.params["quiet"]) as console:
        from inference.cli.commands import run_fit

        run_fit(job, Request.of(context), method, console)
