"""Each run's start: a spectral or a multilevel partition, with its noise set aside."""

from dataclasses import dataclass, replace

import numpy as np

from inference.sirm.compiled.blocks import Blocks
from inference.sirm.compiled.graph import Memberships
from inference.sirm.merging import dissolving_gains, evidence_score, with_scores
from inference.sirm.priors import suited
from inference.sirm.problem import Problem
from inference.sirm.result.draws import by_domain
from inference.sirm.starts.multilevel import multilevel
from inference.sirm.starts.spectral import MOST_DIRECTIONS, Embedding, restricted
from ppl_models.sirm import collapsed
from ppl_models.sirm.counts import background_counts
from ppl_models.sirm.model import MAX_TRUNCATION

_LEAN = 1  # the spectral plan with the fewest clusters
_SUITING = 8  # Newton steps that fit the blocks' priors to a partition

Slots = list[np.ndarray]


@dataclass(frozen=True)
class Starts:
    """What every start shares.

    Attributes:
        most: The most clusters in a domain.
        pilot: The first multilevel partition, of all the nodes, or None if no run uses one.
        embedding: None if the pilot has more communities than an embedding can tell apart.
    """

    problem: Problem
    most: int
    pilot: np.ndarray | None
    embedding: Embedding | None

    @classmethod
    def of(cls, problem: Problem, rng: np.random.Generator, most: int | None = None) -> "Starts":
        """Do the work that serves all the runs."""
        most, likelihood = most or MAX_TRUNCATION // 2, problem.likelihood
        pilot, embedding = multilevel(problem, rng, most - 1), None
        if pilot.max() <= MOST_DIRECTIONS:
            embedding = Embedding.of(problem.data, likelihood.y, likelihood.corrected, rng)
        starts = cls(problem, most, pilot, embedding)
        if embedding is None:
            return starts
        if pilot.max() > 1:  # the other spectral plans split too finely for a fair comparison
            lean = starts._spectral(embedding, _LEAN, problem.model.relevance, rng)
            if starts._density(
                starts._communities(pilot, problem.model.relevance)
            ) > starts._density(lean):
                return starts
        return replace(starts, pilot=None)

    def partition(self, run: int, rng: np.random.Generator) -> Slots:
        """Return each domain's slots.

        A run takes the multilevel or the spectral partition, whichever has the higher density. But
        weak structure has a low density in any one partition, so one run in four is always
        spectral. Another begins with no irrelevant node.
        """
        noisy, found = self.problem.model.relevance and run % 4 != 3, []
        if self.embedding is not None:
            found.append(self._spectral(self.embedding, run, noisy, rng))
        if self.pilot is not None and (self.embedding is None or run % 4 != _LEAN):
            slots = multilevel(self.problem, rng, self.most - 1) if run else self.pilot
            found.append(self._communities(slots, noisy))
        if len(found) > 1:
            found.sort(key=self._density, reverse=True)
        return [_by_size(own) for own in found[0]]

    def fitted(self, slots: Slots) -> tuple[Blocks, dict[str, np.ndarray]]:
        """Count a partition, and fit the blocks' priors to it. Other hyperparameters stay."""
        problem = self.problem
        blocks = problem.blocks(Memberships.certain(np.concatenate(slots)))
        return blocks, suited(blocks, problem.first_hyper, problem.learned, _SUITING)

    def _density(self, slots: Slots) -> float:
        return self.problem.log_joint(*self.fitted(slots))

    def _communities(self, slots: np.ndarray, noisy: bool) -> Slots:
        """Make a multilevel partition's leftover nodes one more cluster, or irrelevant."""
        parts = [_by_size(own + 1) for own in by_domain(self.problem.data, slots)]
        return self._without_noise(parts) if noisy else parts

    def _spectral(
        self, embedding: Embedding, run: int, noisy: bool, rng: np.random.Generator
    ) -> Slots:
        likelihood, slots = self.problem.likelihood, embedding.partition(run, self.most, rng)
        if not noisy:
            return slots
        slots = self._without_noise(slots)
        kept = [own > 0 for own in slots]
        part, y = restricted(likelihood.data, likelihood.y, kept)
        if 2 * part.n_nodes < likelihood.data.n_nodes and len(part.links):  # look more closely
            closer = Embedding.of(part, y, likelihood.corrected, rng).partition(run, self.most, rng)
            for own, relevant, found in zip(slots, kept, closer, strict=True):
                own[relevant] = found
        return slots

    def _without_noise(self, slots: Slots) -> Slots:
        for domain in range(len(slots)):
            slots[domain] = np.where(
                np.isin(slots[domain], self._noise(slots, domain)), 0, slots[domain]
            )
        return slots

    def _noise(self, slots: Slots, domain: int) -> np.ndarray:
        """Return the plainest clusters: as many as gives the highest density once irrelevant.

        A rough partition can score below no partition at all, and a chain is slow to leave that. So
        the clusters that hold the better half of the structure always stay.
        """
        likelihood, data = self.problem.likelihood, self.problem.data
        blocks, hyper = self.fitted(slots)
        counts, sizes = blocks.statistics(domain), blocks.sizes[domain]
        deviance = likelihood.deviance(counts)
        surprise = (deviance if data.bipartite else deviance + deviance.T).sum(axis=1)[1:]
        order = np.argsort(surprise / np.maximum(sizes[1:], 1), kind="stable")
        steps = int((surprise[order].cumsum() < surprise.sum() / 2).sum())

        # A block joins the background at the first step that takes either of its clusters.
        score, rank = evidence_score(likelihood, hyper), np.argsort(order)
        when = np.minimum(rank[:, None], len(rank) if data.bipartite else rank)
        scored = with_scores(data, counts[:, 1:, 1:], score)
        when = np.broadcast_to(when, scored.shape[1:]).ravel()
        lost = np.array([np.bincount(when, own.ravel())[:steps].cumsum() for own in scored])
        gains = np.append(0, dissolving_gains(lost, background_counts(data, counts), score))
        left = blocks.sizes.copy()
        for step in range(steps + 1):
            gains[step] += collapsed.log_partition(list(left), hyper)
            if step < steps:
                left[domain, [0, order[step] + 1]] = left[domain, 0] + sizes[order[step] + 1], 0
        return order[: gains.argmax()] + 1


def _by_size(slots: np.ndarray) -> np.ndarray:
    order = np.argsort(-np.bincount(slots)[1:], kind="stable")
    return np.append(0, np.argsort(order) + 1)[slots].astype(np.int32)
