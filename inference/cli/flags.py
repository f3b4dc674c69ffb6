"""The arguments and options that several commands share, with their help."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from inspect import Signature, signature
from pathlib import Path
from typing import Annotated, Any

import typer


class Form(StrEnum):
    """The layouts of a relation's file."""

    edges = "edges"
    matrix = "matrix"


class Job(StrEnum):
    """The models, by the commands that fit them."""

    cluster = "cluster"
    cocluster = "cocluster"
    network = "network"


def option(metavar: str, text: str, *names: str, **settings: Any) -> Any:
    """Declare an option that takes a value."""
    return typer.Option(*names, metavar=metavar, help=text, show_default=False, **settings)


def switch(name: str, text: str) -> Any:
    """Declare an option that takes none."""
    return typer.Option(name, help=text, show_default=False)


Text = str | None
Texts = list[str] | None
Whole = int | None
_TYPES = "continuous, binary, count, ordinal or categorical. Repeatable."
_DIRECTED = "By default only an asymmetric matrix is directed."
_MISSING = "A text that marks a gap, in place of the usual ones; or COLUMN=TEXT. Repeatable."

Corrected = Annotated[
    bool | None,
    switch(
        "--degree-corrected/--no-degree-corrected",
        "Whether a network's clusters ignore degree. By default, where degrees are uneven.",
    ),
]
File = Annotated[
    Path,
    typer.Argument(metavar="FILE", help="CSV, xlsx, Parquet, SPSS, Stata, SAS or a graph file."),
]
Overwrite = Annotated[bool, switch("--overwrite", "Replace the results of an earlier run.")]
Clusters = Annotated[Text, option("N", "The number of clusters. By default, auto.")]


@dataclass(frozen=True, kw_only=True)
class Running:
    """How a fit is run, and where it is written."""

    out: Annotated[
        Path | None,
        option("DIR", "The folder to write. By default, FILE's name and the command's."),
    ] = None
    overwrite: Overwrite = False
    seed: Annotated[
        Whole, option("N", "Seeds the fit. By default one is drawn, and reported.", min=0)
    ] = None
    jobs: Annotated[
        Whole, option("N", "Processes for starts and chains, or -1 for every core.")
    ] = None
    quiet: Annotated[bool, switch("--quiet", "Show only warnings and errors.")] = False


@dataclass(frozen=True, kw_only=True)
class OfTable:
    """What a table's columns are."""

    types: Annotated[Texts, option("COLUMN=TYPE", _TYPES, "--type")] = None
    levels: Annotated[Texts, option("COLUMN=A,B,C", "A column's levels, in order. Repeatable.")] = (
        None
    )
    trials: Annotated[Texts, option("COLUMN=N", "Makes a count binomial. Repeatable.")] = None
    multinomials: Annotated[
        Texts,
        option("NAME=A,B,C", "Count columns that are one feature. Repeatable.", "--multinomial"),
    ] = None
    ignore: Annotated[Texts, option("COLUMN", "A column to leave out. Repeatable.")] = None
    index: Annotated[Text, option("COLUMN", "The column that identifies the rows.")] = None
    no_index: Annotated[bool, switch("--no-index", "No column identifies the rows.")] = False


@dataclass(frozen=True, kw_only=True)
class OfRelation:
    """What a relation's links are."""

    form: Annotated[Form | None, option("edges|matrix", "How the file holds the relation.")] = None
    directed: Annotated[bool | None, switch("--directed/--undirected", _DIRECTED)] = None
    bipartite: Annotated[
        bool, switch("--bipartite", "Sources and targets are two kinds of node.")
    ] = False
    self_loops: Annotated[bool, switch("--self-loops", "A node's pair with itself is data.")] = (
        False
    )
    columns: Annotated[
        Text, option("A,B[,W]", "An edge list's source, target and weight columns.")
    ] = None


@dataclass(frozen=True, kw_only=True)
class OfFile:
    """How any file is read."""

    encoding: Annotated[Text, option("NAME", "The text's encoding, such as cp1250.")] = None
    separator: Annotated[Text, option("MARK", "The character between cells, or tab or space.")] = (
        None
    )
    decimal: Annotated[Text, option("MARK", "The decimal mark: . or ,")] = None
    header: Annotated[Whole, option("LINE", "The header's line, counted from 1.", min=1)] = None
    no_header: Annotated[bool, switch("--no-header", "The first line is data.")] = False
    sheet: Annotated[Text, option("NAME", "A workbook's sheet, by name or by number from 1.")] = (
        None
    )
    missing: Annotated[Texts, option("TEXT", _MISSING)] = None


def taking(*shared: type | str) -> Callable[[Any], Any]:
    """Give a command groups of options, or single ones by name, in place of its ``**`` argument."""
    groups = (Running, OfTable, OfRelation, OfFile)
    known = {name: own for group in groups for name, own in signature(group).parameters.items()}
    names = [
        n for each in shared for n in ([each] if isinstance(each, str) else each.__annotations__)
    ]

    def decorate(command: Any) -> Any:
        *own, _ = signature(command).parameters.values()
        command.__signature__ = Signature([*own, *(known[name] for name in names)])
        command.__annotations__ |= {name: known[name].annotation for name in names}
        return command

    return decorate
