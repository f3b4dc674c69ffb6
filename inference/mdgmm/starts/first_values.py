"""The values from which a start of either engine begins."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from inference.mdgmm.estimate import Estimate
from inference.mdgmm.expectation import known_latents
from inference.mdgmm.kernel.arrays import Rows
from inference.mdgmm.shallow import Scales, Shallow
from inference.mdgmm.starts.nested import nested_start
from inference.mdgmm.starts.partitions import Partitions
from inference.mdgmm.units import Units
from ppl_models.mdgmm.architecture import Architecture
from ppl_models.mdgmm.encoding import Design
from ppl_models.mdgmm.program import Program

_DOUBT = 0.2  # the share of a factor's variance that its first scores leave open
_LINK_STEPS = 2


@dataclass(frozen=True, eq=False)
class Starts:
    """A program, and the first of its rows, which are in a random order."""

    program: Program
    design: Design
    rows: Rows
    partitions: Partitions

    @classmethod
    def of(cls, program: Program, design: Design, rng: np.random.Generator) -> "Starts":
        """Take enough rows to tell good starts from bad, and do the work that all starts share."""
        size, encoding = program.architecture.n_clusters, program.encoding
        design = design.take(slice(max(1000, 100 * size)))
        return cls(
            program,
            design,
            Units(encoding.layout).rows(design),
            Partitions.of(encoding, design, size, rng),
        )

    def values(
        self, sizes: Architecture, clusters: np.ndarray, rng: np.random.Generator
    ) -> Estimate:
        """Return values of an architecture that put the rows in the given clusters."""
        if sizes.shrinkage is None:
            return nested_start(
                replace(self.program, architecture=sizes), self.design, self.rows, clusters, rng
            )
        units, size, columns = self._units, sizes.n_clusters, len(self.rows.continuous)
        intercepts, cuts = units.margins(self.rows)
        theta = np.zeros((columns + len(intercepts), sizes.common + size))
        theta[columns:, sizes.common :] = intercepts[:, None]
        noise, weights = np.ones((size, columns)), np.full(size, 1 / size)
        start = Shallow(Scales.of(sizes, units), weights, theta, noise, noise[0], cuts)
        scores = self.partitions.within(clusters, sizes.common, rng) * np.sqrt(1 - _DOUBT)
        for _ in range(_LINK_STEPS if len(intercepts) else 1):
            sums = known_latents(start.form, self.rows, clusters, scores, np.sqrt(_DOUBT))
            start = start.regressed(sums, self.rows, shrunk=False)
        return start

    @cached_property
    def _units(self) -> Units:
        return Units(self.program.encoding.layout)
