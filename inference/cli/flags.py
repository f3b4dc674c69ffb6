"""The arguments and options that several commands share, with their help."""

from enum import StrEnum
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

File = Annotated[
    Path, typer.Argument(metavar="FILE", help="A CSV, TSV, gzip, xlsx or Parquet file.")
]
Out = Annotated[
    Path | None, option("DIR", "The folder to write. By default, FILE's name and the command's.")
]
Overwrite = Annotated[bool, switch("--overwrite", "Replace the results of an earlier run.")]
Seed = Annotated[
    int | None, option("N", "Seeds the fit. By default one is drawn, and reported.", min=0)
]
Jobs = Annotated[int | None, option("N", "Processes for starts and chains, or -1 for every core.")]
Quiet = Annotated[bool, switch("--quiet", "Show only warnings and errors.")]

Encoding = Annotated[Text, option("NAME", "The text's encoding, such as cp1250.")]
Separator = Annotated[Text, option("MARK", "The character between cells, or tab or space.")]
Decimal = Annotated[Text, option("MARK", "The decimal mark: . or ,")]
Header = Annotated[int | None, option("LINE", "The header's line, counted from 1.", min=1)]
NoHeader = Annotated[bool, switch("--no-header", "The first line is data.")]
Sheet = Annotated[Text, option("NAME", "A workbook's sheet, by name or by number from 1.")]
Missing = Annotated[
    Texts, option("TEXT", "A text that marks a gap, in place of the usual ones. Repeatable.")
]

Types = Annotated[
    Texts,
    option(
        "COLUMN=TYPE", "continuous, binary, count, ordinal or categorical. Repeatable.", "--type"
    ),
]
Levels = Annotated[Texts, option("COLUMN=A,B,C", "A column's levels, in order. Repeatable.")]
Trials = Annotated[Texts, option("COLUMN=N", "Makes a count binomial. Repeatable.")]
Multinomials = Annotated[
    Texts, option("NAME=A,B,C", "Count columns that are one feature. Repeatable.", "--multinomial")
]
Ignore = Annotated[Texts, option("COLUMN", "A column to leave out. Repeatable.")]
Index = Annotated[Text, option("COLUMN", "The column that identifies the rows.")]
NoIndex = Annotated[bool, switch("--no-index", "No column identifies the rows.")]
Clusters = Annotated[Text, option("N", "The number of clusters. By default, auto.")]

Layout = Annotated[Form | None, option("edges|matrix", "How the file holds the relation.")]
Directed = Annotated[
    bool | None,
    switch("--directed/--undirected", "By default only an asymmetric matrix is directed."),
]
Bipartite = Annotated[bool, switch("--bipartite", "Sources and targets are two kinds of node.")]
SelfLoops = Annotated[bool, switch("--self-loops", "A node's pair with itself is data.")]
Columns = Annotated[Text, option("A,B[,W]", "An edge list's source, target and weight columns.")]
