"""How a block's pairs link: at one probability, or at one rate times their ends' degrees.

Both are conjugate in the same way. A block has one *parameter*, and its prior has a pair of
*shapes*. The posterior's pair is the prior's plus the block's two *statistics*.

Where links are weighted, a block has two more statistics, the sums of y and of its square, and
four more shapes. `link_weights` describes them. They follow the links' own, along the first axis.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import betaln, gammaln

from ppl_models.data.pairs import Pairs
from ppl_models.sirm import counts, link_weights, simulation
from ppl_models.sirm.counts import Partition, Propensities
from ppl_models.sirm.link_weights import LogWeights

_BEND = 6  # the higher, the longer a probability follows its mean count
_COVER = 3.2  # 1 - exp(-_COVER * mean) is above `as_probability` for every mean


@dataclass(frozen=True, eq=False)
class Likelihood(ABC):
    """A relation, its nodes' propensities, and the distribution of a block's links."""

    data: Pairs
    propensities: Propensities
    log_weights: LogWeights | None = None

    corrected: ClassVar[bool]
    parameter: ClassVar[str]  # how the names of the parameters' sites end

    @cached_property
    def y(self) -> np.ndarray:
        """The links' standardised log weights, or none if they are not modelled."""
        if self.log_weights is None:
            return np.empty(0)
        sources, targets = self.data.links.T
        return self.log_weights.standardised(sources, targets, self.data.weights)

    @cached_property
    def constant(self) -> float:
        """The part of the log-likelihood that no partition or parameter changes."""
        total = np.log(self.exposure(*self.data.links.T)).sum()
        if self.log_weights is not None:
            total += (
                self.log_weights.log_jacobian(self.data.weights) - np.log(2 * np.pi) / 2
            ).sum()
        return float(total)

    def exposure(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Return the products of some pairs' propensities."""
        return self.propensities[0][sources] * self.propensities[1][targets]

    def statistics(self, slots: Partition, shape: Any = None) -> np.ndarray:
        """Return each block's (kind, slot, slot) statistics. The first is its links."""
        data, shape = self.data, shape or counts.shape_of(slots)
        found = self.link_statistics(slots, shape)
        if self.log_weights is None:
            return found
        sums = [counts.slot_counts(data, slots, data.links, shape, self.y**n) for n in (1, 2)]
        return np.concatenate([found, sums])

    @abstractmethod
    def link_statistics(self, slots: Partition, shape: Any) -> np.ndarray:
        """Return the first two."""

    @abstractmethod
    def log_normaliser(self, shapes: np.ndarray) -> np.ndarray:
        """Return what a block's log evidence is the change in, from prior to posterior."""

    @abstractmethod
    def log_likelihood(self, statistics: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return the log-likelihood of each block's links at a parameter, less `constant`."""

    @abstractmethod
    def mean(self, shapes: np.ndarray) -> np.ndarray:
        """Return the parameters' means."""

    @abstractmethod
    def terms(self, values: np.ndarray) -> np.ndarray:
        """Return what a link, and a unit of any pair's exposure, add to the log-likelihood."""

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
        """Return each block's log-likelihood at its best parameters."""
        found = self.log_likelihood(statistics, self.mean(statistics[:2] + 1e-30))
        if self.log_weights is not None:
            found += link_weights.highest(statistics[0], statistics[2], statistics[3])
        return found

    def draw_blocks(self, shapes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw (slot, slot) parameters, with one background, and symmetric if undirected."""
        return self._tied(self.draw(shapes, rng))

    def draw_weight_blocks(self, shapes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Do the same for the (2, slot, slot) means and precisions of y."""
        return self._tied(link_weights.NormalGamma.of(shapes[2:]).draw(rng))

    def draw_weights(
        self, slots: Partition, values: np.ndarray, links: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw some links' weights, given such means and precisions."""
        assert self.log_weights is not None
        sources, targets = links.T
        mean, precision = values[:, slots[0][sources], slots[-1][targets]]
        return self.log_weights.restored(sources, targets, rng.normal(mean, precision**-0.5))

    def _tied(self, values: np.ndarray) -> np.ndarray:
        values[..., 0, :] = values[..., :, 0] = values[..., 0, :1].copy()
        return values if self.data.directed else np.triu(values) + np.triu(values, 1).mT


class Plain(Likelihood):
    """Bernoulli links under a Beta prior. The second statistic is the pairs with no link."""

    corrected, parameter = False, "probability"

    @classmethod
    def of(cls, data: Pairs) -> "Plain":
        """Give every node the propensity 1."""
        return cls(data, (np.ones(data.shape[0]), np.ones(data.shape[1])))

    def link_statistics(self, slots: Partition, shape: Any) -> np.ndarray:
        return counts.block_counts(self.data, slots, shape)

    def log_normaliser(self, shapes: np.ndarray) -> np.ndarray:
        return betaln(shapes[0], shapes[1])

    def log_likelihood(self, statistics: np.ndarray, values: np.ndarray) -> np.ndarray:
        return statistics[0] * np.log(values) + statistics[1] * np.log1p(-values)

    def mean(self, shapes: np.ndarray) -> np.ndarray:
        return (shapes[0] / (shapes[0] + shapes[1])).clip(max=1 - 1e-16)

    def terms(self, values: np.ndarray) -> np.ndarray:
        return np.stack([np.log(values) - np.log1p(-values), np.log1p(-values)])

    def draw(self, shapes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.beta(shapes[0], shapes[1]).clip(1e-300, 1 - 1e-16)

    def chances(self, values: np.ndarray, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        return values

    def simulate(
        self, slots: Partition, values: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        return simulation.draw_links(self.data, slots, values, rng)


class Corrected(Likelihood):
    """Poisson counts under a Gamma prior. The second statistic is the pairs' total exposure."""

    corrected, parameter = True, "rate"

    @classmethod
    def of(cls, data: Pairs) -> "Corrected":
        """Make a pair's exposure about the links that its ends' degrees predict.

        A degree is scaled up for its node's unobserved pairs. With none observed, it is the mean.
        """
        propensities = []
        for degree, seen in data.coverage():
            mean = (degree + 0.5).sum() / seen.sum()
            whole = (degree + 0.5) / (seen + (1 - seen) * 0.5 / mean)
            propensities.append(whole / np.sqrt(whole.sum()))
        return cls(data, (propensities[0], propensities[1]))

    def link_statistics(self, slots: Partition, shape: Any) -> np.ndarray:
        data = self.data
        links = counts.slot_counts(data, slots, data.links, shape)
        return np.stack([links, counts.observed_pairs(data, slots, shape, self.propensities)])

    def log_normaliser(self, shapes: np.ndarray) -> np.ndarray:
        return gammaln(shapes[0]) - shapes[0] * np.log(shapes[1])

    def log_likelihood(self, statistics: np.ndarray, values: np.ndarray) -> np.ndarray:
        return statistics[0] * np.log(values) - statistics[1] * values

    def mean(self, shapes: np.ndarray) -> np.ndarray:
        return shapes[0] / shapes[1]

    def terms(self, values: np.ndarray) -> np.ndarray:
        return np.stack([np.log(values), -values])

    def draw(self, shapes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.gamma(shapes[0], 1 / shapes[1]).clip(1e-200)

    def chances(self, values: np.ndarray, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        return as_probability(values * self.exposure(sources, targets))

    def simulate(
        self, slots: Partition, values: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        return simulation.draw_counts(self.data, slots, self.propensities, values, rng)

    def replicate(
        self, slots: Partition, values: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw too many links, which costs nothing for the pairs with none, and thin them.

        The surplus is the least that covers a block's likeliest pair: ``-log(1 - p) / mean``.
        """
        data, most = self.data, [np.zeros(size) for size in values.shape]
        for end in (0, -1):
            np.maximum.at(most[end], slots[end], self.propensities[end])
        means = (values * np.outer(*most)).clip(1e-9, 1)
        cover = np.where(means < 1, -np.log1p(-as_probability(means)) / means, _COVER)
        links = self.simulate(slots, cover * values, rng)
        links = links.compress(np.diff(data.keys(*links.T), prepend=-1) > 0, axis=0)
        sources, targets = np.ascontiguousarray(links.T, np.intp)
        blocks = slots[0][sources].astype(np.intp) * values.shape[1] + slots[-1][targets]
        means = values.ravel()[blocks] * self.exposure(sources, targets)
        drawn = -np.expm1(-cover.ravel()[blocks] * means)
        return links.compress(rng.random(len(links)) * drawn < as_probability(means), axis=0)


def as_probability(mean: np.ndarray) -> np.ndarray:
    """Map a pair's mean count into (0, 1).

    Fitted to zeros and ones, the mean is the probability itself, until hubs push it towards 1 and
    past. So the map is the identity with a bend. The Poisson's own ``1 - exp(-mean)`` is too low.
    """
    return (mean / (1 + mean**_BEND) ** (1 / _BEND)).clip(max=1 - 1e-9)
