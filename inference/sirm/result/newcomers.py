"""Places new nodes by their pairs with the known ones. The fit itself stays as it is."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import softmax

from inference.sirm.result.draws import Draws
from ppl_models.data.edge_roles import by_names, with_ends_first
from ppl_models.data.pairs import Pairs
from ppl_models.data.relation import Relation
from ppl_models.data.relation_input import encode_edges, is_graph, pair_frame, weight_columns
from ppl_models.errors import InputError, listing, warn
from ppl_models.sirm.collapsed import PREFIXES, Hyperparameters
from ppl_models.sirm.counts import Partition
from ppl_models.sirm.likelihood import Likelihood
from ppl_models.sirm.link_weights import SHRINKAGE, NormalGamma
from ppl_models.sirm.model import SIRM

_MOST_DRAWS = 200


class _Side(NamedTuple):
    """The new nodes' pairs as sources (end 0) or as targets. Matrices are (new, known) node."""

    end: int
    propensities: np.ndarray
    links: sparse.csr_array
    gaps: sparse.csr_array  # the known ends' propensities
    y: list[sparse.csr_array]  # and its square, or nothing without weights


@dataclass(frozen=True)
class Newcomers:
    """Some new nodes of one domain."""

    likelihood: Likelihood
    domain: int
    names: pd.Index
    sides: list[_Side]

    @classmethod
    def of(cls, likelihood: Likelihood, edges: Any) -> "Newcomers":
        """Read an edge list by the rules of any other."""
        data = likelihood.data
        frame, weighed = _edge_frame(data, edges)
        domain, names, frame = _new_nodes(data, frame)
        names = _with_unlinked(data, names, edges)
        nodes = [own.to_flat_index().astype(object) for own in data.domains]
        nodes[domain] = nodes[domain].append(names.astype(object))
        kind = data.directed, data.bipartite, None, data.self_loops
        grown = encode_edges(frame, nodes if data.bipartite else nodes[0], *kind)
        weights = None
        if likelihood.log_weights is not None and weighed:
            weights = grown.weights_of(*grown.links.T)
        ends = [domain] if data.bipartite else [0, 1] if data.directed else [1]
        return cls(likelihood, domain, names, [_side(likelihood, grown, weights, e) for e in ends])

    def probabilities(self, model: SIRM, draws: Draws, estimate: Partition) -> np.ndarray:
        """Return the (new node, slot of the estimate) probabilities, averaged over the draws.

        A draw's cluster stands for the labels in the proportions that its members have them.
        """
        data, labels = self.likelihood.data, estimate[self.domain]
        chosen = draws.averaged(data, _MOST_DRAWS)
        total = np.zeros((len(self.names), labels.max() + 1))
        posteriors = draws.posteriors(model, self.likelihood, chosen)
        for at, (slots, shapes) in zip(chosen, posteriors, strict=True):
            own, width = slots[self.domain], shapes.shape[1 + self.domain]
            weights = self._prior(np.bincount(own, minlength=width), draws.hyper(model, data, at))
            scores = sum(self._scores(slots, shapes))
            chances = softmax(
                np.where(weights > 0, scores + np.log(weights.clip(1e-300)), -np.inf), 1
            )
            relevant, shape = own > 0, (width, total.shape[1])
            shares = 1 / np.bincount(own)[own[relevant]]
            total += chances @ sparse.csr_array((shares, (own[relevant], labels[relevant])), shape)
            total[:, 0] += chances[:, 0]
        return total / len(chosen)

    def _prior(self, sizes: np.ndarray, hyper: Hyperparameters) -> np.ndarray:
        """Weigh each slot as the sampler does (equation 20), given that no cluster is opened."""
        prefix, weights, relevant = PREFIXES[self.domain], sizes.astype(float), sizes[1:].sum()
        if (prior := hyper.get(f"{prefix}relevance_prior")) is not None:
            alpha = hyper[f"{prefix}alpha"]
            weights[0] = (prior[1] + sizes[0]) * (alpha + relevant) / (prior[0] + relevant)
        return weights

    def _scores(self, slots: Partition, shapes: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the parts of the (new node, slot) log-likelihoods, at the blocks' means."""
        likelihood = self.likelihood
        link, pair = likelihood.terms(likelihood.mean(shapes).clip(1e-300))
        for side in self.sides:
            known = slots[0 if side.end else -1]
            terms = [link, pair]
            if side.y:
                q = NormalGamma.of(shapes[2:])
                precision = q.shape / q.rate
                each = (np.log(precision) - precision * q.mean**2) / 2
                terms = [link + each, pair, precision * q.mean, -precision / 2]
            terms = [own if side.end else own.T for own in terms]  # (known slot, new slot)
            parts = np.ones(len(known)), known, np.arange(len(known) + 1)
            member = sparse.csr_array(parts, (len(known), len(terms[0])))
            masses = likelihood.propensities[1 - side.end] @ member
            yield side.propensities[:, None] * (masses @ terms[1] - side.gaps @ member @ terms[1])
            for values, own in zip([side.links, *side.y], [terms[0], *terms[2:]], strict=True):
                yield values @ member @ own


def _edge_frame(data: Pairs, edges: Any) -> tuple[pd.DataFrame, bool]:
    """Return any links as an edge list, and whether they came with weights."""
    if isinstance(edges, Relation):
        frame = edges.edges.assign(weight=1.0 if edges.weights is None else edges.weights)
        if len(edges.missing):
            frame = pd.concat([frame, edges.missing.assign(weight=np.nan)], ignore_index=True)
        weighed, ordered = edges.weights is not None, edges.directed
    elif is_graph(edges):
        listed = list(edges.edges(data="weight", default=1))
        frame = pd.DataFrame(listed, columns=["source", "target", "weight"], dtype=object)
        weighed = any("weight" in own for *_, own in edges.edges(data=True))
        ordered = edges.is_directed()
    else:
        frame = with_ends_first(pair_frame(edges, "The edge list"))
        frame = by_names(frame, data.directed and not data.bipartite)
        weighed, ordered = bool(weight_columns(frame)), True
    if data.bipartite:
        return _rows_first(data, frame, ordered), weighed
    if data.directed and not ordered:
        raise InputError("The fit's links are directed, and these are not.")
    return frame, weighed


def _rows_first(data: Pairs, frame: pd.DataFrame, ordered: bool) -> pd.DataFrame:
    """Turn round the links that run from a column node, or to a row node.

    If the domains share a name, a name does not show its domain, so a given order stands.
    """
    rows, columns = (own.to_flat_index() for own in data.domains)
    if ordered and rows.isin(columns).any():
        return frame
    first, second = (pd.Index(frame.iloc[:, end], tupleize_cols=False) for end in (0, 1))
    ends = first.append(second)
    if len(both := ends[ends.isin(rows) & ends.isin(columns)].unique()):
        raise InputError(
            f"Both a row and a column are named {listing(both, 3)}, and these links have no "
            "direction. Give an edge list, with the row nodes first."
        )
    backwards = first.isin(columns) | second.isin(rows)
    backwards &= ~first.isin(rows) & ~second.isin(columns)
    if not backwards.any():
        return frame
    if ordered:
        warn(
            f"{backwards.sum():,} of {len(frame):,} links have a column node first or a row node "
            "second, so they are read the other way round."
        )
    frame = frame.copy()
    frame.isetitem(0, np.where(backwards, second.to_numpy(object), first.to_numpy(object)))
    frame.isetitem(1, np.where(backwards, first.to_numpy(object), second.to_numpy(object)))
    return frame


def _with_unlinked(data: Pairs, names: pd.Index, edges: Any) -> pd.Index:
    """Add the new nodes that a graph or a relation holds, though no link names them."""
    if isinstance(edges, Relation):
        linked = {
            name for own in (edges.edges, edges.missing) for name in own.to_numpy(object).flat
        }
        columns = [] if edges.column_nodes is None else edges.column_nodes
        alone = [name for name in (*edges.nodes, *columns) if name not in linked]
    elif is_graph(edges):
        alone = [name for name, degree in edges.degree if not degree]
    else:
        return names
    known = {name for own in data.domains for name in own}
    if not (alone := [name for name in alone if name not in known]):
        return names
    if data.bipartite:
        warn(f"No link shows whether {listing(alone)} are rows or columns, so they are left out.")
        return names
    return pd.Index([*names, *alone], tupleize_cols=False)


def _new_nodes(data: Pairs, frame: pd.DataFrame) -> tuple[int, pd.Index, pd.DataFrame]:
    """Return the new nodes' domain and names, and the rows that join one to a known node."""
    ends = [pd.Index(frame.iloc[:, end], tupleize_cols=False) for end in (0, 1)]
    new = np.column_stack([data.domains[-end].get_indexer(ends[end]) < 0 for end in (0, 1)])
    joining = new.sum(axis=1) == 1
    if not joining.any():
        cause = "Both ends of each are new" if new.size and new.all() else "Each needs one of each"
        raise InputError(
            f"No link joins a new node to one of the fit's, such as {listing(data.nodes, 3)}. "
            f"{cause}. The fitted nodes' own clusters are in labels."
        )
    domain = int(data.bipartite and new[joining, 1].any())
    if domain and new[joining, 0].any():
        raise InputError(
            f"The links have new row nodes, such as {listing(ends[0][joining & new[:, 0]], 1)}, "
            f"and new column nodes, such as {listing(ends[1][joining & new[:, 1]], 1)}. Their "
            "clusters are numbered apart, so give each kind in a call of its own."
        )
    if not joining.all():
        warn(
            f"{(~joining).sum():,} of {len(frame):,} links join two new nodes or two known ones, "
            "and are not used."
        )
    if data.bipartite:
        new[:, 1 - domain] = False
    met = np.column_stack([own.to_numpy(object) for own in ends])[new]
    names = pd.Index(pd.unique(met), tupleize_cols=False).infer_objects()
    return domain, names, frame[joining]


def _side(likelihood: Likelihood, grown: Pairs, weights: np.ndarray | None, end: int) -> _Side:
    """Give the new nodes the propensities and offsets that the fitted nodes' rules would."""
    first, partners = likelihood.data.shape[end], likelihood.data.shape[1 - end]
    count = grown.shape[end] - first

    def matrix(listed: np.ndarray, values: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array(
            (values, (listed[:, end] - first, listed[:, 1 - end])), (count, partners)
        )

    own = grown.links[:, end] >= first
    links, gaps = grown.links[own], grown.missing[grown.missing[:, end] >= first]
    new, propensities, y = links[:, end] - first, np.ones(count), []
    degree = np.bincount(new, minlength=count)
    if likelihood.corrected:
        root = likelihood.propensities[end].sum()
        unseen = np.bincount(gaps[:, end] - first, minlength=count) / partners
        propensities = (degree + 0.5) / (1 - unseen + unseen * 0.5 * first / root**2) / root
    if weights is not None and (logs := likelihood.log_weights) is not None:
        rest = np.log(weights[own]) - logs.centre - logs.offsets[1 - end][links[:, 1 - end]]
        if likelihood.corrected:
            rest -= (np.bincount(new, rest, count) / (degree + SHRINKAGE))[new]
        y = [matrix(links, (rest / logs.scale) ** power) for power in (1, 2)]
    hidden = matrix(gaps, likelihood.propensities[1 - end][gaps[:, 1 - end]])
    return _Side(end, propensities, matrix(links, np.ones(len(links))), hidden, y)
