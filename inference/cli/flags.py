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
class Lasting:
    """What a long fit needs."""

    time_limit: Annotated[
        float | None, option("SECONDS", "End the fit after this long. Its report comes on top.")
    ] = None
    checkpoint: Annotated[
        Path | None, option("FILE", "Keep the work here. After a kill, the same command goes on.")
    ] = None


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """The engines' settings, under their own names. Each goes to the engines that have it."""

    starts: Annotated[Whole, option("N", "The number of starts, but for gibbs.", min=1)] = None
    max_iter: Annotated[Whole, option("N", "The most steps of mcem or cavi.", min=1)] = None
    points: Annotated[Whole, option("N", "mcem's first sample for a row: 8, 16, 32...")] = None
    max_rows: Annotated[Whole, option("N", "The most rows that mcem fits. All are labelled.")] = (
        None
    )
    draws: Annotated[Whole, option("N", "The draws to keep from each chain of gibbs.", min=1)] = (
        None
    )
    warmup: Annotated[Whole, option("N", "The sweeps that gibbs discards first.", min=0)] = None
    max_sweeps: Annotated[Whole, option("N", "Where a chain of gibbs gives up.", min=1)] = None
    steps: Annotated[Whole, option("N", "The most steps of svi.", min=1)] = None
    learning_rate: Annotated[float | None, option("RATE", "svi's first step size.")] = None


@dataclass(frozen=True, kw_only=True)
class OfMDGMM:
    """The settings of the model that cluster fits."""

    clusters: Annotated[Text, option("N", "The number of clusters. By default, auto.")] = None
    max_clusters: Annotated[Whole, option("N", "The most clusters that auto tries.", min=1)] = None
    alternative: Annotated[
        Whole, option("N", "Make this alternative the answer. Give the same --seed.", min=1)
    ] = None
    no_muting: Annotated[
        bool, switch("--no-muting", "Cluster on a column that would be muted.")
    ] = False
    latent_classes: Annotated[
        bool, switch("--latent-classes", "Fit the classical model, by maximum likelihood.")
    ] = False
    start: Annotated[
        Path | None, option("FIT", "A saved fit, or its folder, whose clusters to go on from.")
    ] = None
    names: Annotated[Texts, option("N=NAME", "A cluster's name. Repeatable.", "--name")] = None
    weights: Annotated[Text, option("COLUMN", "The column of sampling weights.")] = None
    counts: Annotated[Text, option("COLUMN", "The column of each row's number of copies.")] = None
    known: Annotated[Text, option("COLUMN", "The column with some rows' known classes.")] = None
    covariates: Annotated[
        Texts, option("COLUMN", "A column that predicts the cluster. Repeatable.", "--covariate")
    ] = None
    describe: Annotated[
        Texts, option("COLUMN", "A column to report by cluster, and not to fit. Repeatable.")
    ] = None


@dataclass(frozen=True, kw_only=True)
class OfViews:
    """The settings of the model that cocluster fits."""

    max_views: Annotated[Whole, option("N", "The most views.", min=1)] = None
    max_row_clusters: Annotated[Whole, option("N", "The most row clusters in a view.", min=1)] = (
        None
    )
    max_column_clusters: Annotated[
        Whole, option("N", "The most column clusters of one type in a view.", min=1)
    ] = None


@dataclass(frozen=True, kw_only=True)
class OfSIRM:
    """The settings of the model that network fits."""

    no_relevance: Annotated[bool, switch("--no-relevance", "Cluster every node: the IRM.")] = False
    degree_corrected: Corrected = None
    weighted: Annotated[bool, switch("--weighted", "Model the links' weights too.")] = False
    truncation: Annotated[
        Whole, option("N", "The most clusters of cavi, or of svi, which by default has 30.", min=2)
    ] = None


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
    attributes: Annotated[
        Path | None, option("FILE", "A table of the nodes, with their names in its first column.")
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
    groups = (Running, Lasting, Tuning, OfMDGMM, OfViews, OfSIRM, OfTable, OfRelation, OfFile)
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
