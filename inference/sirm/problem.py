"""A SIRM bound to a relation: what every engine and every start works from."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from inference.sirm.compiled.blocks import Blocks, count, hyper_rows
from inference.sirm.compiled.graph import LINKS, Graph, Memberships, build_graph
from inference.sirm.compiled.staging import log_evidence
from ppl_models.data.pairs import Pairs
from ppl_models.sirm import collapsed
from ppl_models.sirm.collapsed import Hyperparameters
from ppl_models.sirm.likelihood import Likelihood
from ppl_models.sirm.model import SIRM, hyperparameters, likelihood_of


@dataclass(frozen=True, eq=False)
class Problem:
    """A model, its likelihood on the data, and the data in the compiled loops' terms."""

    model: SIRM
    likelihood: Likelihood
    graph: Graph

    @classmethod
    def of(cls, model: SIRM, data: Pairs | Likelihood) -> "Problem":
        """Bind a model."""
        likelihood = likelihood_of(model, data) if isinstance(data, Pairs) else data
        hyperparameters(model, likelihood.data)  # refuses any that has no use
        return cls(model, likelihood, build_graph(likelihood))

    @property
    def data(self) -> Pairs:
        return self.likelihood.data

    @cached_property
    def settings(self) -> dict[str, Any]:
        """Each hyperparameter's fixed value, or None."""
        return hyperparameters(self.model, self.data)

    @cached_property
    def learned(self) -> dict[str, collapsed.Hyperprior]:
        """The priors of the hyperparameters that are not fixed."""
        names = [name for name, fixed in self.settings.items() if fixed is None]
        return {name: collapsed.hyperprior(name, self.likelihood.corrected) for name in names}

    @property
    def first_hyper(self) -> dict[str, np.ndarray]:
        return collapsed.initial_values(self.settings, self.likelihood.corrected)

    def blocks(self, members: Memberships, width: int | None = None) -> Blocks:
        """Count some memberships' blocks, among so many slots. Their ``hyper`` is not set."""
        width = width or max(int(members.slots.max()) + 1, 2)
        found = Blocks.empty(self.likelihood, self.model.relevance, width, width, hyper_rows({}))
        count(self.graph, members, found)
        return found.with_batch(int(np.count_nonzero(found.table.cells[LINKS])))

    def log_evidence(self, blocks: Blocks, hyper: Hyperparameters) -> float:
        """Return log p(links and weights | blocks, hyperparameters)."""
        return self.likelihood.constant + log_evidence(blocks._replace(hyper=hyper_rows(hyper)))

    def log_joint(self, blocks: Blocks, hyper: Hyperparameters) -> float:
        """Return log p(links and weights, partition, learned hyperparameters)."""
        priors = sum(prior.log_prob(hyper[name]) for name, prior in self.learned.items())
        partition = collapsed.log_partition(list(blocks.sizes), hyper)
        return self.log_evidence(blocks, hyper) + partition + priors
