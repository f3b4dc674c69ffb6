"""How a block's pairs link: at one probability, or at one rate times their ends' degrees.

Both are conjugate in the same way. A block has one *parameter*, and its prior has a pair of
*shapes*. The posterior's pair is the prior's plus the block's two *statistics*.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import betaln, digamma, gammaln

from ppl_models.data.pairs import Pairs
from ppl_models.sirm import counts, simulation
from ppl_models.sirm.counts import Partition, Weights

_BEND = 6  # the higher, the longer a probability follows its mean count
_COVER = 3.2  # 1 - exp(-_COVER * mean) is above `as_probability` for every mean


@dataclass(frozen=True, eq=False)
class Likelihood(ABC):
    """A relation, its nodes' weights, and the distribution of a block's links."""

    data: Pairs
    weights: Weights

    corrected: ClassVar[bool]
    parameter: ClassVar[str]  # how the names of the parameters' sites end

    @property
    def constant(self) -> float:
        """The part of the log-likelihood that no partition or parameter changes."""
        return 0.0

    @abstractmethod
    def statistics(self, slots: Partition, shape: Any = None) -> np.ndarray:
        """Return each block's (2, slot, slot) statistics. The first is its links."""

    @abstractmethod
    def log_normaliser(self, shapes: np.ndarray) -> np.ndarray:
        """Return what a block's log evidence is the change in, from prior to posterior."""

    @abstractmethod
    def log_likelihood(self, statistics: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return each block's log-likelihood at a parameter, less its share of `constant`."""

    @abstractmethod
    def mean(self, shapes: np.ndarray) -> np.ndarray:
        """Return the parameters' means."""

    @abstractmethod
    def expected_terms(self, shapes: np.ndarray) -> np.ndarray:
        """Return what a link, and a unit of any pair's weight, add to the mean log-likelihood."""

    @abstractmethod
    def draw(self, shapes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw a parameter for each pair of shapes, which lie along the first axis."""

    @abstractmethod
    def chances(self, values: np.ndarray, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Return some pairs' link probabilities, given each one's parameter."""

    @abstractmethod
    def simulate(
        self, slots: Partition, values: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw the program's (link, 2) positions, given (slot, slot) parameters."""

    def replicate(
        self, slots: Partition, values: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw links as data have them: at most one for a pair, with its `chances`."""
        return self.simulate(slots, values, rng)

    def deviance(self, statistics: np.ndarray) -> np.ndarray:
        """Return what each block's best parameter gains on the one that suits them all."""
        shared = self.mean(statistics.sum(axis=(1, 2)) + 0.5)
        return self.highest(statistics) - self.log_likelihood(statistics, shared)

    def highest(self, statistics: np.ndarray) -> np.ndarray:
        """Return each block's log-likelihood at its best parameter."""
        return self.log_likelihood(statistics, self.mean(statistics + 1e-30))

    def draw_blocks(self, shapes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw (slot, slot) parameters, with one background, and symmetric if undirected."""
        values = self.draw(shapes, rng)
        values[0] = values[:, 0] = values[0, 0]
        return values if self.data.directed else np.triu(values) + np.triu(values, 1).T


class Plain(Likelihood):
    """Bernoulli links under a Beta prior. The second statistic is the pairs with no link."""

    corrected, parameter = False, "probability"

    @classmethod
    def of(cls, data: Pairs) -> "Plain":
        """Give every node the weight 1."""
        return cls(data, (np.ones(data.shape[0]), np.ones(data.shape[1])))

    def statistics(self, slots: Partition, shape: Any = None) -> np.ndarray:
        return counts.block_counts(self.data, slots, shape)

    def log_normaliser(self, shapes: np.ndarray) -> np.ndarray:
        return betaln(*shapes)

    def log_likelihood(self, statistics: np.ndarray, values: np.ndarray) -> np.ndarray:
        return statistics[0] * np.log(values) + statistics[1] * np.log1p(-values)

    def mean(self, shapes: np.ndarray) -> np.ndarray:
        return (shapes[0] / shapes.sum(axis=0)).clip(max=1 - 1e-16)

    def expected_terms(self, shapes: np.ndarray) -> np.ndarray:
        linked, unlinked = digamma(shapes) - digamma(shapes.sum(axis=0))
        return np.stack([linked - unlinked, unlinked])

    def draw(self, shapes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.beta(*shapes).clip(1e-300, 1 - 1e-16)

    def chances(self, values: np.ndarray, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        return values

    def simulate(
        self, slots: Partition, values: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        return simulation.draw_links(self.data, slots, values, rng)


class Corrected(Likelihood):
    """Poisson counts under a Gamma prior. The second statistic is the pairs' total weight."""

    corrected, parameter = True, "rate"

    @classmethod
    def of(cls, data: Pairs) -> "Corrected":
        """Weigh the nodes so that a pair weighs about the links that its ends' degrees predict.

        A degree is scaled up for its node's unobserved pairs. With none observed, it is the mean.
        """
        weights = []
        for degree, seen in data.coverage():
            mean = (degree + 0.5).sum() / seen.sum()
            whole = (degree + 0.5) / (seen + (1 - seen) * 0.5 / mean)
            weights.append(whole / np.sqrt(whole.sum()))
        return cls(data, (weights[0], weights[1]))

    @cached_property
    def constant(self) -> float:
        return float(np.log(self._exposure(*self.data.links.T)).sum())

    def statistics(self, slots: Partition, shape: Any = None) -> np.ndarray:
        data, shape = self.data, shape or counts.shape_of(slots)
        links = counts.slot_counts(data, slots, data.links, shape)
        return np.stack([links, counts.observed_pairs(data, slots, shape, self.weights)])

    def log_normaliser(self, shapes: np.ndarray) -> np.ndarray:
        return gammaln(shapes[0]) - shapes[0] * np.log(shapes[1])

    def log_likelihood(self, statistics: np.ndarray, values: np.ndarray) -> np.ndarray:
        return statistics[0] * np.log(values) - statistics[1] * values

    def mean(self, shapes: np.ndarray) -> np.ndarray:
        return shapes[0] / shapes[1]

    def expected_terms(self, shapes: np.ndarray) -> np.ndarray:
        return np.stack([digamma(shapes[0]) - np.log(shapes[1]), -self.mean(shapes)])

    def draw(self, shapes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.gamma(shapes[0], 1 / shapes[1]).clip(1e-200)

    def chances(self, values: np.ndarray, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        return as_probability(values * self._exposure(sources, targets))

    def simulate(
        self, slots: Partition, values: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        return simulation.draw_counts(self.data, slots, self.weights, values, rng)

    def replicate(
        self, slots: Partition, values: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw too many links, which costs nothing for the pairs with none, and thin them."""
        data = self.data
        links = data.positions(np.unique(data.keys(*self.simulate(slots, _COVER * values, rng).T)))
        sources, targets = links.T
        means = values[slots[0][sources], slots[-1][targets]] * self._exposure(sources, targets)
        return links[rng.random(len(links)) * -np.expm1(-_COVER * means) < as_probability(means)]

    def _exposure(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        return self.weights[0][sources] * self.weights[1][targets]


def as_probability(mean: np.ndarray) -> np.ndarray:
    """Map a pair's mean count into (0, 1).

    Fitted to zeros and ones, the mean is the probability itself, until hubs push it towards 1 and
    past. So the map is the identity with a bend. The Poisson's own ``1 - exp(-mean)`` is too low.
    """
    return (mean / (1 + mean**_BEND) ** (1 / _BEND)).clip(max=1 - 1e-9)
