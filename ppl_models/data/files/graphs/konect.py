"""Reads KONECT's edge lists. The first line gives the kind of network, the second the sizes."""

import io
import re

import pandas as pd

from ppl_models.data.files.graphs.network import Network
from ppl_models.data.files.reading import Reading
from ppl_models.data.pairs import check_size

BEGINS = r"\s*%\s*(sym|asym|bip)\s+(\w*(weighted|signed)|positive|dynamic)\b"


def read(text: str, reading: Reading) -> Network:
    """Read the links. A fourth column, of times, is not used."""
    first, second, *_ = [*text.lstrip()[:1000].splitlines(), ""]
    kind, weights = first.lower().lstrip("% \t").split()[:2]
    if weights == "dynamic":
        reading.refuse("it lists links as they come and go. Save those of one time.")
    check_size(listed=text.count("\n"))
    columns = ["source", "target", "weight", "time"]
    edges = pd.read_csv(io.StringIO(text), sep=r"\s+", comment="%", names=columns, index_col=False)
    edges = edges[columns[:3]].fillna({"weight": 1}).astype({"source": "int64", "target": "int64"})
    if sizes := re.fullmatch(r"%\s*(\d+)\s+(\d+)(?:\s+(\d+))?\s*", second):
        counts = [int(sizes[2]), int(sizes[3] or sizes[2])]
        check_size(nodes=max(counts))
        if len(edges) < int(sizes[1]) and weights == "unweighted":
            reading.warn(
                f"it announces {int(sizes[1]):,} links and has {len(edges):,}. It may be cut short."
            )
    ends = [edges[[end]] for end in columns[:2]] if kind == "bip" else [edges[columns[:2]]]
    domains = [
        sorted(
            {*pd.unique(own.to_numpy().ravel()).tolist(), *range(1, counts[at] + 1 if sizes else 1)}
        )
        for at, own in enumerate(ends)
    ]
    return Network(edges, tuple(domains), kind != "sym")
