"""A SIRM's answer, for a report."""

from collections.abc import Callable, Mapping, Sequence

import pandas as pd
from matplotlib.figure import Figure

from inference.core.story import Exhibit, Picture, Story
from inference.core.summary import Overview
from inference.diagnostics.traits import Group
from inference.sirm.result.domain import Domain
from inference.sirm.result.overview import UNWEIGHTED
from inference.text import plural
from ppl_models.sirm.model import SIRM

_MOST_GROUPS = 18
_NETWORK = (
    "The network, coloured by group, with irrelevant nodes in grey. Lines pull their ends "
    "together, so groups that lie close share many links."
)
_MATRIX = (
    "Who links to whom, with the nodes sorted by cluster. A dark block on the diagonal is a "
    "community, and one off it is two clusters that link to each other. The small square has each "
    "block's chance of a link."
)
_WEIGHTS = "The one beside it has the typical weight of the block's links, if it has any."
_HIERARCHY = (
    "How the clusters merge into broader groups. Those that join furthest left are most alike, and "
    "each colour is one broad group."
)
_UNSURE = "The probability is that of the cluster shown, and the degree counts the node's links."


def story(
    model: SIRM,
    domains: Sequence[Domain],
    overview: Overview,
    plots: Mapping[str, Callable[[], Figure]],
    converged: bool,
) -> Story:
    """Introduce each cluster by its members and its ties."""
    like = "whom they link to" + ", and in how much" * (not model.degree_corrected)
    like += ", and in the weights of those links" * model.weighted
    lead, groups = [f"The nodes of a cluster are alike in {like}."], []
    if model.relevance and any((domain.slots == 0).any() for domain in domains):
        lead.append(
            "A node is called irrelevant if it has no favourite cluster. It may still be a hub."
        )
    for domain in domains:
        groups += _groups(
            domain,
            overview.tables[f"{domain.kind}clusters".capitalize()],
            _MOST_GROUPS // len(domains),
        )
        if 1 < (broad := domain.hierarchy.broad) < domain.n_clusters:
            lead.append(f"The {domain.kind}clusters fall into {broad} broad groups.")
        if domain.n_clusters > _MOST_GROUPS // len(domains):
            lead.append(f"The largest {domain.kind}clusters are shown, and the workings list all.")
    lead += [UNWEIGHTED] * (UNWEIGHTED in overview.sentences)
    if not converged:
        lead.append("Repeated runs differ in detail, so trust the large clusters most.")
    matrix = f"{_MATRIX} {_WEIGHTS}" if model.weighted else _MATRIX
    parts: list[Exhibit | Picture] = [
        Picture(_NETWORK, plots["network"]),
        Picture(matrix, plots["clusters"]),
    ]
    if any(domain.hierarchy.levels for domain in domains):
        parts.append(Picture(_HIERARCHY, plots["hierarchy"]))
    doubts = [name for name in overview.tables if "least certain" in name]
    parts += [Exhibit(name, _UNSURE, overview.tables[name]) for name in doubts]
    tables = {name: table for name, table in overview.tables.items() if name not in doubts}
    return Story(lead, groups, parts, overview.sentences, tables)


def _groups(domain: Domain, table: pd.DataFrame, most: int) -> list[Group]:
    groups = []
    for cluster, line in table[table.index < most].iterrows():
        name = (
            f"{domain.kind}cluster {cluster}" if cluster >= 0 else f"irrelevant {domain.kind}nodes"
        )
        traits = [f"leading members: {line['leading members']}"]
        traits += [line["attributes"]] if "attributes" in line else []
        traits.append(f"{line['mean degree']:g} links a node, on average")
        traits += [f"{key}: {line[key]}" for key in table if key.startswith("links")]
        if cluster >= 0 and 1 < domain.hierarchy.broad < domain.n_clusters:
            traits.append(f"in broad group {line['broad group']}")
        share = line["nodes"] / len(domain.slots)
        size = f"{plural(line['nodes'], 'node')}, {share:.0%}"
        groups.append(Group(name.capitalize(), cluster, size, share, traits))
    return groups
