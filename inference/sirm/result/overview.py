"""A SIRM fit in plain words."""

import numpy as np
import pandas as pd

from inference.core.summary import Overview
from inference.text import plural
from ppl_models.data.pairs import Pairs
from ppl_models.data.relation import describe
from ppl_models.errors import listing
from ppl_models.sirm.collapsed import PREFIXES, Partition
from ppl_models.sirm.model import SIRM

_MOST_BLOCKS = 12


def headline(model: SIRM, data: Pairs, estimate: Partition) -> str:
    """Say what was found in what."""
    clusters = [int(slots.max()) for slots in estimate]
    found = (
        "{} x {} clusters".format(*clusters) if data.bipartite else plural(clusters[0], "cluster")
    )
    if not model.relevance:
        return f"IRM: {found} in {describe(data)}"
    noise = plural(sum(int((slots == 0).sum()) for slots in estimate), "irrelevant node")
    return f"SIRM: {found} and {noise} in {describe(data)}"


def overview(
    model: SIRM,
    data: Pairs,
    estimate: Partition,
    relevance: list[np.ndarray],
    series: dict[str, np.ndarray],
    blocks: pd.DataFrame,
) -> Overview:
    """Describe each domain's clusters and noise, and the densest blocks."""
    sentences, tables = [], {}
    kinds = ("row ", "column ") if data.bipartite else ("",)
    for prefix, kind, names, slots, chance, degree in zip(
        PREFIXES, kinds, data.domains, estimate, relevance, data.degrees(), strict=False
    ):
        low, high = np.quantile(series[f"{prefix}n_clusters"], [0.025, 0.975], method="nearest")
        span = f"{low}" if low == high else f"{low} to {high}"
        sentences.append(f"The number of {kind}clusters is {span} in 95% of the draws.")
        if alone := int((np.bincount(slots)[1:] == 1).sum()):
            sentences.append(
                f"{kind}clusters of one node: {alone:,}. ".capitalize()
                + "Such a node is unlike the others, or the draws disagree on where it belongs."
            )
        if model.relevance:
            unsure = int((np.abs(chance - 0.5) < 0.4).sum())
            sentences.append(
                f"Irrelevant {kind}nodes, labelled -1: {(slots == 0).sum():,} of {len(slots):,}. "
                f"In doubt, with a relevance between 0.1 and 0.9: {unsure:,}."
            )
        table = _clusters(names, slots, chance, degree)
        tables[f"{kind}clusters".capitalize()] = (
            table if model.relevance else table.drop(columns="relevance")
        )
    background = blocks["row_cluster"] < 0
    for row in blocks[background].itertuples():
        sentences.append(
            f"A pair with an irrelevant node links with probability {row.probability:.3g} "
            f"(95% interval {row.low:.3g} to {row.high:.3g})."
        )
    if not background.all():
        densest = blocks[~background].nlargest(_MOST_BLOCKS, "low")
        tables["The blocks that are most surely dense"] = densest.set_index(
            ["row_cluster", "column_cluster"]
        )
    return Overview(headline(model, data, estimate), sentences, tables)


def _clusters(
    names: pd.Index, slots: np.ndarray, relevance: np.ndarray, degree: np.ndarray
) -> pd.DataFrame:
    rows = {}
    for slot in sorted(np.unique(slots), key=lambda slot: slot == 0):
        members = np.flatnonzero(slots == slot)
        busiest = members[np.argsort(-degree[members], kind="stable")[:3]]
        means = degree[members].mean(), relevance[members].mean()
        rows[slot - 1] = (len(members), *means, listing(names[busiest]))
    columns = ["nodes", "mean degree", "relevance", "most linked"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("cluster")
