"""Translates the links of the program into the units of the compiled steps, and back."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from scipy.special import logit

from inference.mdgmm.kernel.arrays import LOGISTIC, OPEN_END, ORDINAL, POISSON, SOFTMAX, Rows
from ppl_models.mdgmm.encoding import Design
from ppl_models.mdgmm.links import Layout, Links


@dataclass(frozen=True)
class Units:
    """A softmax of two levels is one unit, their difference. So is an ordinal, whatever its cuts.

    A *line* is a row of the links' loading sites, end to end: a level, a count or an ordinal.
    """

    layout: Layout

    @cached_property
    def kinds(self) -> np.ndarray:
        """Each feature's kind."""
        layout = self.layout
        levelled = [LOGISTIC if size == 2 else SOFTMAX for size in layout.softmax]
        return np.array(
            levelled + [POISSON] * layout.poisson + [ORDINAL] * len(layout.ordinal), int
        )

    @cached_property
    def levels(self) -> np.ndarray:
        """Each feature's number of levels, and 1 for a count."""
        return np.array(
            [*self.layout.softmax, *[1] * self.layout.poisson, *self.layout.ordinal], int
        )

    @cached_property
    def feature(self) -> np.ndarray:
        """Each unit's feature."""
        return np.repeat(
            np.arange(len(self.kinds)), np.where(self.kinds == SOFTMAX, self.levels, 1)
        )

    @cached_property
    def kind(self) -> np.ndarray:
        """Each unit's kind."""
        return self.kinds[self.feature]

    @cached_property
    def paired(self) -> np.ndarray:
        """Whether each unit is the difference of two lines."""
        return self.kind == LOGISTIC

    @cached_property
    def muted(self) -> np.ndarray:
        """Whether each unit is free of the latents."""
        return np.isin(self.feature, self.layout.muted)

    @cached_property
    def has_cut(self) -> np.ndarray:
        """Which places of `Form.cuts` hold a cut."""
        places = np.arange(max(self.layout.ordinal, default=1) + 1)
        return (places > 0) & (places < (self.levels * (self.kinds == ORDINAL))[:, None])

    @cached_property
    def line(self) -> np.ndarray:
        """Each unit's line. A difference has the second of its two."""
        return np.arange(len(self.kind)) + np.cumsum(self.paired)

    def coefficients(self, links: Links) -> tuple[np.ndarray, np.ndarray]:
        """Return each unit's slopes and then its intercept, and the cuts."""
        slopes = torch.cat([links.softmax_loadings, links.poisson_loadings, links.ordinal_loadings])
        offsets = links.softmax_intercepts, links.poisson_intercepts, 0 * links.ordinal_first_cuts
        lines = torch.cat([slopes, torch.cat(offsets)[:, None]], 1).detach().numpy()
        theta = lines[self.line] - self.paired[:, None] * lines[self.line - 1]
        theta[self.muted, :-1] = 0
        steps = (site.detach().numpy() for site in (links.ordinal_first_cuts, links.ordinal_gaps))
        return theta, self.cuts(*steps)

    def sites(self, theta: np.ndarray, cuts: np.ndarray) -> dict[str, np.ndarray]:
        """Invert `coefficients`, with each difference shared equally. Draws may come first."""
        paired = self.paired
        lines = np.repeat(theta / (1 + paired[:, None]), 1 + paired, axis=-2)
        lines[..., self.line[paired] - 1, :] *= -1
        levels, rates, ordinals = np.split(lines, np.cumsum(self.layout.units[:2]), axis=-2)
        return {
            "softmax_intercepts": levels[..., -1],
            "softmax_loadings": levels[..., :-1],
            "poisson_intercepts": rates[..., -1],
            "poisson_loadings": rates[..., :-1],
            "ordinal_first_cuts": cuts[..., self.has_cut[:, 1], 1] - ordinals[..., -1],
            "ordinal_loadings": ordinals[..., :-1],
            "ordinal_gaps": self.gaps(cuts),
        }

    def cuts(self, first: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        """Lay out the ordinals' first cuts and gaps as `Form.cuts`."""
        steps = np.zeros(self.has_cut.shape)
        steps[self.has_cut[:, 1], 1], steps[:, 2:][self.has_cut[:, 2:]] = first, gaps
        cuts = np.where(self.has_cut, steps.cumsum(axis=1), OPEN_END)
        cuts[:, 0] = -OPEN_END
        return cuts

    def gaps(self, cuts: np.ndarray) -> np.ndarray:
        """Return the distances between cuts, end to end."""
        return (cuts[..., 2:] - cuts[..., 1:-1])[..., self.has_cut[:, 2:]]

    def margins(self, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        """Return the intercepts and the cuts that give each feature its overall shares or rate."""
        hits, trials = rows.outcomes @ rows.weights, (rows.trials @ rows.weights)[self.feature]
        rest = np.where(self.paired, trials - hits, trials)
        cuts = np.zeros(self.has_cut.shape)
        for unit in np.flatnonzero(self.kind == ORDINAL):
            at, codes = self.feature[unit], rows.outcomes[unit].astype(int)
            below = (
                np.bincount(codes, rows.trials[at] * rows.weights, self.levels[at]) + 0.5
            ).cumsum()
            cuts[at, 1 : len(below)] = logit(below[:-1] / below[-1])
        intercepts = np.log((hits + 0.5) / (rest + 0.5)) * (self.kind != ORDINAL)
        return intercepts, self.cuts(cuts[self.has_cut[:, 1], 1], self.gaps(cuts))

    def rows(self, design: Design) -> Rows:
        """Lay out a design for the compiled steps."""
        layout, ordinals = self.layout, len(self.layout.ordinal)
        counts = np.ascontiguousarray(design.counts.numpy().T)
        levels, events, exposure, below, above = np.split(counts, np.cumsum(layout.widths)[:-1])
        cuts = np.array(layout.ordinal, int) - 1
        rank = np.nonzero(self.has_cut)[1][:, None]
        codes = _sums(above * rank, cuts)
        seen = (codes > 0) + below[np.cumsum(cuts) - cuts] if ordinals else codes
        continuous = np.where(design.seen.numpy() > 0, design.continuous.numpy(), np.nan)
        return Rows(
            np.ascontiguousarray(continuous.T),
            np.concatenate([levels, events, codes])[self.line],
            np.concatenate([_sums(levels, np.array(layout.softmax, int)), exposure, seen]),
            (design.log_jacobian + design.log_constant).numpy(),
            self.kinds,
            np.searchsorted(self.feature, np.arange(len(self.kinds) + 1)),
            design.masses.numpy(),
        )


def _sums(values: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Sum consecutive runs of rows."""
    parts = np.split(values, np.cumsum(sizes))[:-1]
    return np.array([part.sum(axis=0) for part in parts]).reshape(len(sizes), values.shape[1])
