"""The SIRM's specification."""

from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ppl_models.data.pairs import Pairs
from ppl_models.data.relation import as_pairs
from ppl_models.errors import InputError, check_positive, check_whole, show
from ppl_models.model import Model
from ppl_models.sirm.likelihood import Corrected, Likelihood, Plain
from ppl_models.sirm.link_weights import LogWeights
from ppl_models.stored import stored

if TYPE_CHECKING:
    import torch

Shapes = tuple[float, float]

USUAL_TRUNCATION, MAX_TRUNCATION = 30, 5000
_LEAST, _MOST = 1e-6, 1e9
_FOLLOWS = {
    "diagonal_prior": "block_prior",
    "column_alpha": "alpha",
    "column_relevance_prior": "relevance_prior",
}


@stored("sirm")
@dataclass(frozen=True, repr=False)
class SIRM(Model[Pairs]):
    """The subset infinite relational model of Ishiguro, Ueda and Sawada (AISTATS 2012).

    Each node is relevant or not. A Chinese restaurant process clusters the relevant nodes, and
    two of them link with their block's probability. Every other pair links with one background
    probability.

    A number, or a pair for a Beta, fixes a hyperparameter, and None learns it under a Gamma
    prior. "same" copies another's setting: the same fixed value, or else learned on its own.

    Args:
        relevance: False makes every node relevant, which is the infinite relational model (IRM).
        alpha: The process's concentration. Larger values favour more clusters.
        block_prior: The Beta prior of each block's link probability.
        background_prior: The Beta prior of the background's link probability.
        relevance_prior: The Beta prior of the probability that a node is relevant.
        diagonal_prior: ``block_prior`` for the pairs within one cluster, in one domain.
        column_alpha: ``alpha`` for the second of two domains.
        column_relevance_prior: ``relevance_prior`` for the second of two domains.
        truncation: The most clusters in a domain, for the Pyro program, `CAVI` and `SVI`. With
            None, `CAVI` has no limit and the other two have 30. `CollapsedGibbs` never has one.
            A fitted model holds the number that its program needs.
        degree_corrected: Whether a node's degree is taken as given, so that clusters say whom
            nodes link to and not how much. Most real networks need it. A pair's links are then
            Poisson, at its block's rate times what its ends' degrees predict, and the block,
            diagonal and background priors are each a Gamma's shape and rate.
        weighted: Whether the links' weights are modelled too. Given a link, its log weight is
            Gaussian, with a mean and a variance for each block and for the background.
        weight_prior: How strongly a block's variance, and its mean, are drawn to those of all the
            log weights. Each of the two is a number of links.
    """

    relevance: bool = True
    alpha: float | None = None
    block_prior: Shapes | None = None
    background_prior: Shapes | None = None
    relevance_prior: Shapes | None = None
    diagonal_prior: Shapes | Literal["same"] | None = "same"
    column_alpha: float | Literal["same"] | None = "same"
    column_relevance_prior: Shapes | Literal["same"] | None = "same"
    truncation: int | None = None
    degree_corrected: bool = field(default=False, kw_only=True)
    weighted: bool = field(default=False, kw_only=True)
    weight_prior: Shapes | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.relevance, bool | np.bool_):
            raise InputError(
                f"relevance must be True or False, not {show(self.relevance)}. "
                "The SIRM learns its number of clusters."
            )
        checked: dict[str, Any] = {"relevance": bool(self.relevance), "truncation": None}
        for name in ("degree_corrected", "weighted"):
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise InputError(f"{name} must be True or False, not {show(value)}.")
            checked[name] = bool(value)
        if self.truncation is not None:
            checked["truncation"] = check_whole("truncation", self.truncation, 2, MAX_TRUNCATION)
        if self.weight_prior is not None and not self.weighted:
            raise InputError("weight_prior has no use without weighted=True.")
        for name in (f.name for f in fields(SIRM) if f.name not in checked):
            value = getattr(self, name)
            if value is None or (name in _FOLLOWS and isinstance(value, str) and value == "same"):
                continue
            if not self.relevance and ("relevance" in name or "background" in name):
                raise InputError(f"{name} has no use with relevance=False. Leave it out.")
            gamma = self.degree_corrected and "relevance" not in name
            checked[name] = _number(name, value) if "alpha" in name else _shapes(name, value, gamma)
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def __call__(self, data: Any, observed: bool = True) -> "torch.Tensor":
        """Run the Pyro program, and return the value of its site ``links``.

        Args:
            data: A `Relation`, a networkx graph or a matrix.
            observed: False draws new links between the same nodes.
        """
        from ppl_models.sirm.program import Program

        pairs = self._encode(data)
        settings = hyperparameters(self, pairs)
        likelihood = likelihood_of(self, pairs)
        return Program(likelihood, self.relevance, truncation_of(self), settings)(observed)

    def __repr__(self) -> str:
        given = [f.name for f in fields(SIRM) if getattr(self, f.name) != f.default]
        return f"SIRM({', '.join(f'{name}={getattr(self, name)!r}' for name in given)})"

    def _encode(self, data: Any) -> Pairs:
        return as_pairs(data)


def likelihood_of(model: SIRM, data: Pairs) -> Likelihood:
    """Return the model's distribution of a block's links, bound to the data."""
    links = Corrected.of(data) if model.degree_corrected else Plain.of(data)
    if not model.weighted:
        return links
    return replace(links, log_weights=LogWeights.of(data, model.degree_corrected))


def truncation_of(model: SIRM) -> int:
    """Return the number of clusters in the model's program."""
    return model.truncation or USUAL_TRUNCATION


def hyperparameters(model: SIRM, data: Pairs) -> dict[str, Any]:
    """Return each hyperparameter that this data calls for: its fixed value, or None."""
    used = {
        "alpha": True,
        "column_alpha": data.bipartite,
        "block_prior": True,
        "diagonal_prior": not data.bipartite,
        "background_prior": model.relevance,
        "relevance_prior": model.relevance,
        "column_relevance_prior": model.relevance and data.bipartite,
        "weight_prior": model.weighted,
    }
    found = {}
    for name, needed in used.items():
        value = getattr(model, name)
        if needed:
            found[name] = getattr(model, _FOLLOWS[name]) if value == "same" else value
        elif value not in (None, "same"):
            domains = "two domains" if data.bipartite else "one domain"
            raise InputError(f"{name} has no use in a relation with {domains}. Leave it out.")
    return found


def _number(name: str, value: Any) -> float:
    number = check_positive(name, value)
    if not _LEAST <= number <= _MOST:
        raise InputError(f"{name} must lie between {_LEAST:g} and {_MOST:g}, not {number:g}.")
    return number


def _shapes(name: str, value: Any, gamma: bool) -> Shapes:
    pair = "a Gamma's shape and rate" if gamma else "a Beta's two shapes"
    pair = "two numbers of links" if name == "weight_prior" else pair
    if not isinstance(value, tuple | list | np.ndarray) or len(value) != 2:
        raise InputError(
            f"{name} must be {pair}, such as (1, 1), or None to learn them, "
            f"not {show(value) if np.ndim(value) == 0 else list(value)}."
        )
    each = f"Each {'shape' if 'Beta' in pair else 'number'} of {name}"
    return _number(each, value[0]), _number(each, value[1])
