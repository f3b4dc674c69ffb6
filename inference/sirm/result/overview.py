"""A SIRM fit in plain words."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from inference.core.summary import Overview
from inference.sirm import degrees
from inference.sirm.result import attributes
from inference.sirm.result.domain import Domain
from inference.text import plural
from ppl_models.data.relation import describe
from ppl_models.errors import listing
from ppl_models.sirm.counts import shape_of, slot_counts
from ppl_models.sirm.model import SIRM

_MOST_BLOCKS, _MOST_DOUBTFUL, _MOST_PARTNERS = 12, 5, 3
_SURE, _LEAST_SHARE = 0.8, 0.1
UNWEIGHTED = (
    "The links have weights, which this fit does not use. To model them, fit SIRM(weighted=True), "
    "or give --weighted."
)


def headline(model: SIRM, domains: Sequence[Domain]) -> str:
    """Say what was found in what."""
    clusters = [domain.n_clusters for domain in domains]
    found = "{} x {} clusters".format(*clusters) if clusters[1:] else plural(clusters[0], "cluster")
    if model.relevance:
        noise = sum(int((domain.slots == 0).sum()) for domain in domains)
        found += f" and {plural(noise, 'irrelevant node')}"
    kinds = ["weighted"] * model.weighted + ["degree-corrected"] * model.degree_corrected
    name = " ".join([", ".join(kinds).capitalize(), "SIRM" if model.relevance else "IRM"]).strip()
    return f"{name}: {found} in {describe(domains[0].likelihood.data)}"


def overview(
    model: SIRM, domains: Sequence[Domain], blocks: pd.DataFrame, alike: float | None
) -> Overview:
    """Describe each domain's clusters and noise, the densest blocks, and how alike chains are."""
    sentences, tables = [], {}
    for domain in domains:
        sentences += _sentences(model, domain)
        table = cluster_table(domain, domains[-1 - domain.number])
        traits, said = attributes.traits(domain)
        sentences += said
        if traits:
            table["attributes"] = [
                "; ".join(traits.get(own, ["none known"])) for own in table.index
            ]
        tables[f"{domain.kind}clusters".capitalize()] = (
            table if model.relevance else table.drop(columns="relevance")
        )
        if len(doubtful := _doubtful(domain)):
            tables[f"The least certain {domain.kind}nodes"] = doubtful
    if alike is not None:
        sentences.append(
            f"The chains have not converged. Their broad {domains[0].kind}groups agree at an "
            f"adjusted Rand index of {alike:.2f}, where 1 is the same."
        )
    background = blocks["row_cluster"] < 0
    for row in blocks[background].itertuples():
        sentences.append(
            f"A pair with an irrelevant node links with {'a mean ' * model.degree_corrected}"
            f"probability {row.probability:.3g} (95% interval {row.low:.3g} to {row.high:.3g})."
        )
    uneven, reason = degrees.verdict(domains[0].likelihood.data)
    if model.degree_corrected:
        sentences.append(
            "Degrees are taken as given, so clusters differ in whom they link to, not in how much."
            + " An irrelevant node links by degree alone." * model.relevance
        )
        if domains[0].n_clusters < 2:
            sentences.append(
                "No groups stand out from the degrees. On a small or dense relation the plain "
                "model sees more: fit SIRM(), or give --no-degree-corrected."
            )
    elif uneven:
        sentences.append(
            f"{reason} So these clusters may mostly tell hubs from the rest. For groups that "
            "ignore degree, fit SIRM(degree_corrected=True), or give --degree-corrected."
        )
    if model.weighted:
        sentences.append(
            "The links' weights are modelled too: blocks has each one's typical weight."
        )
    elif (weights := domains[0].likelihood.data.weights) is not None and np.ptp(weights):
        sentences.append(UNWEIGHTED)
    if not background.all():
        densest = blocks[~background].nlargest(_MOST_BLOCKS, "low")
        tables["The blocks that are most surely dense"] = densest.set_index(
            ["row_cluster", "column_cluster"]
        )
    return Overview(headline(model, domains), sentences, tables)


def counted_clusters(domain: Domain) -> tuple[int, int, int]:
    """Return the fewest nodes that count as a cluster, and the 95% interval of their number.

    That is half the smallest cluster of the labels, so that the same rule gives the headline.
    """
    sizes = np.bincount(domain.slots)[1:]
    least = (int(sizes.min()) + 1) // 2 if len(sizes) else 1
    counts = [(np.bincount(slots)[1:] >= least).sum() for slots in domain.draws]
    low, high = np.quantile(counts, [0.025, 0.975], method="nearest")
    return least, int(low), int(high)


def _sentences(model: SIRM, domain: Domain) -> list[str]:
    kind, slots, size = domain.kind, domain.slots, domain.n_clusters
    least, low, high = counted_clusters(domain)
    span = f"{low}" if low == high else f"{low} to {high}"
    rule = f", counting those of {least:,} nodes or more" * (least > 1)
    found = [f"The number of {kind}clusters is {span} in 95% of the draws{rule}."]
    if not low <= size <= high:
        found[0] += f" The labels have {size}, because the draws disagree on which those are."
    if size > 1 and low < 2:
        found.append(f"There may be no {kind}groups at all: some draws have fewer than two.")
    if 1 < (broad := domain.hierarchy.broad) < size:
        found.append(
            f"The {kind}clusters merge into {broad} broad groups: see coarsen(), or the command's "
            "coarse_cluster."
        )
    elif size > 2 and broad == size:
        found.append(f"No broader level stands out, so coarsen() keeps the {kind}clusters.")
    if levels := domain.hierarchy.levels:
        found.append(
            f"Levels worth a look, for coarsen(n): {', '.join(map(str, levels))} {kind}groups. "
            'See plot("hierarchy").'
        )
    if alone := int((np.bincount(slots)[1:] == 1).sum()):
        found.append(f"{kind}clusters of one node: {alone:,}.".capitalize())
    if model.relevance:
        unsure = int((np.abs(domain.relevance - 0.5) < 0.4).sum())
        found.append(
            f"Irrelevant {kind}nodes, labelled -1: {(slots == 0).sum():,} of {len(slots):,}. "
            f"In doubt, with a relevance between 0.1 and 0.9: {unsure:,}."
        )
    if unsure := int((domain.certainty < _SURE).sum()):
        found.append(
            f"{kind}nodes whose label has a probability under {_SURE}: {unsure:,}.".capitalize()
        )
    return found


def cluster_table(domain: Domain, other: Domain) -> pd.DataFrame:
    """Give each cluster's size, its leading members, and where in ``other`` its links go."""
    data, estimate = domain.likelihood.data, domain.estimate
    links = slot_counts(data, estimate, data.links, shape_of(estimate))
    links = links.T if domain.number else links
    if not data.directed:  # a link inside a cluster has both its ends there
        links = links + np.diag(links.diagonal())
    groups, rows = domain.hierarchy.labels(domain.hierarchy.broad), {}
    for slot in sorted(np.unique(domain.slots), key=lambda slot: slot == 0):
        members, own = domain.slots == slot, -1 if data.bipartite else slot
        rows[slot - 1] = {
            "nodes": int(members.sum()),
            "broad group": groups[members][0],
            "mean degree": round(domain.degree[members].mean(), 1),
            "relevance": round(domain.relevance[members].mean(), 2),
            "leading members": listing(domain.names[domain.leaders(members, 3)]),
            f"links to {other.kind}clusters": _partners(links[slot], own),
        }
        if data.directed and not data.bipartite:
            rows[slot - 1]["links from clusters"] = _partners(links[:, slot], own)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("cluster")


def _partners(links: np.ndarray, own: int) -> str:
    """Name the slots that take the largest shares of some links."""
    if not links.any():
        return "none"
    shares, largest = links / links.sum(), np.argsort(-links, kind="stable")[:_MOST_PARTNERS]
    names = {0: "irrelevant"} | {own: "itself"}
    return ", ".join(
        f"{names.get(slot, slot - 1)} ({shares[slot]:.0%})"
        for slot in largest
        if slot == largest[0] or shares[slot] >= _LEAST_SHARE
    )


def _doubtful(domain: Domain) -> pd.DataFrame:
    nodes = np.argsort(domain.certainty, kind="stable")[:_MOST_DOUBTFUL]
    nodes = nodes[domain.certainty[nodes] < _SURE]
    columns = {
        "cluster": domain.slots[nodes] - 1,
        "probability": domain.certainty[nodes].round(2),
        "degree": domain.degree[nodes],
    }
    return pd.DataFrame(columns, domain.names[nodes].to_flat_index().rename("node"))
