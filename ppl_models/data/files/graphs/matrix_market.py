"""Reads Matrix Market's format. Nodes are numbered from 1, as in the file."""

import io

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.io import mminfo, mmread

from ppl_models.data.files.graphs.network import Network
from ppl_models.data.files.reading import Reading
from ppl_models.data.pairs import check_size

BEGINS = r"\s*%%?MatrixMarket\s"


def read(text: str, reading: Reading) -> Network:
    """Read a square matrix as one domain, which is undirected if it is symmetric."""
    data = ("%%" + text.strip().lstrip("%") + "\n").encode()
    rows, columns, entries, layout, field, _ = mminfo(io.BytesIO(data))
    if layout == "array":
        reading.check_shape(rows, columns)
    check_size(rows if rows == columns else rows + columns, entries * (layout != "array"))
    if field == "complex":
        reading.refuse("its entries are complex, and a link's weight is a real number.")
    matrix = sparse.coo_array(mmread(io.BytesIO(data)))
    marked = matrix.astype(float)
    marked.data = np.nan_to_num(marked.data, nan=-np.inf)  # since no NaN equals its mirror
    directed = rows != columns or (marked != marked.T).nnz > 0
    matrix = matrix if directed else sparse.triu(matrix)
    edges = pd.DataFrame(
        {"source": matrix.row + 1, "target": matrix.col + 1, "weight": matrix.data}
    )
    domains = range(1, rows + 1), range(1, columns + 1)
    return Network(edges, domains[: 1 + (rows != columns)], directed)
