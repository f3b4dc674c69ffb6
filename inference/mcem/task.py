"""MCEM's schedule: starts race on a sample of rows, and the winner is pruned and run to its end."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from sklearn.metrics import adjusted_rand_score

from inference.engine import Round, Task
from inference.mcem.pruning import large_components, prune
from inference.mcem.reporting import account, starts_table
from inference.mcem.run import Run, take_round
from inference.results.mdgmm.building import build_fit
from inference.results.mdgmm.fit import MDGMMFit
from inference.starts.famd import breadth
from inference.starts.mdgmm import nested_start, racing_rows
from ppl_models.data.cells import Cells
from ppl_models.mdgmm.encoding import Design
from ppl_models.mdgmm.model import MDGMM
from ppl_models.mdgmm.parameters import Parameters
from ppl_models.mdgmm.posterior import cluster_probabilities, log_densities
from ppl_models.mdgmm.priors import overlap

ROUND = 7  # steps on one set of points
RACE = (1.0, 0.5, 0.34)  # the share of the starts that run each round of the race
BREADTH_WEIGHT = 0.25  # nats a row, for each e-fold in the breadth of a start's clusters
_SAME = 0.9  # adjusted Rand index above which two starts have met


@dataclass(frozen=True, eq=False)
class MCEMTask(Task[Run]):
    """MCEM at work on a resolved model. ``design`` holds the fitted rows, in a random order."""

    model: MDGMM
    cells: Cells
    design: Design
    prune_clusters: bool
    starts: int
    max_iter: int
    tolerance: float
    patience: int
    points: int | None

    @property
    def runs(self) -> int:
        return self.starts

    def start(self, run: int, rng: np.random.Generator) -> Run:
        sizes = self.model._architecture
        rows = min(racing_rows(sizes), len(self.design))
        parameters = nested_start(sizes, self.model._fitted_encoding, self._rows(rows), run, rng)
        return Run(parameters, int(rng.integers(2**31)), rows)

    def advance(self, state: Run, steps: int) -> Run:
        if state.won:
            state = self._next_stage(state)
        design = self._rows(state.rows)
        state = take_round(state, self.model, design, steps, self.points, self.tolerance)
        return state if state.won else self._scored(state, design)

    def review(self, states: dict[int, Run]) -> Round:
        winner = self.leader(states)
        best = states[winner]
        rounds = max(state.rounds for state in states.values())
        going = [winner]
        if not best.won and rounds < len(RACE):
            going = _rivals(states, rounds, math.ceil(RACE[rounds] * self.starts))
        elif not best.won:
            best = states[winner] = replace(best, won=True)
        elif self._converged(best):
            going = []
        steps = {run: min(ROUND, self.max_iter - states[run].iterations) for run in going}
        note = f"objective {best.history[-1].objective / best.rows:.3f}" if best.history else ""
        return Round({run: n for run, n in steps.items() if n > 0}, note)

    def result(self, states: Mapping[int, Run]) -> MDGMMFit:
        winner = self.leader(states)
        best = states[winner]
        if not best.history:
            best = take_round(best, self.model, self._rows(best.rows), 0, self.points, 0.0)
        design = self._rows(best.rows)
        starts = starts_table(states, winner, self._labels(best.parameters))
        progress = account(best, self._converged(best), starts, design, len(self.cells))
        return build_fit(self.model, self.cells, best.parameters, design, progress, starts)

    def leader(self, states: Mapping[int, Run]) -> int:
        """Return the start that has won, or else the best so far."""
        return max(states, key=lambda run: (states[run].won, states[run].score))

    def _converged(self, state: Run) -> bool:
        settled = state.pruned and state.rows == len(self.design)
        return settled and state.stalls >= self.patience

    def _rows(self, rows: int) -> Design:
        return self.design.take(slice(rows))

    def _labels(self, parameters: Parameters) -> np.ndarray:
        racing = self._rows(racing_rows(self.model._architecture))
        return cluster_probabilities(parameters, racing).argmax(1).numpy()

    def _scored(self, state: Run, design: Design) -> Run:
        """Score a start by its objective at accurate points and, if robust, by its breadth."""
        labels = self._labels(state.parameters)
        score = float(log_densities(state.parameters, design, 1).mean())
        if self.model.separation:
            score -= self.model.separation * float(overlap(state.parameters))
        if self.model.robust:
            score += BREADTH_WEIGHT * math.log(
                0.1 + breadth(self.model._fitted_encoding, design, labels)
            )
        return replace(state, rounds=state.rounds + 1, score=score, labels=labels)

    def _next_stage(self, state: Run) -> Run:
        """Prune until nothing more goes, and then take in the rows that the race left out."""
        if not state.pruned:
            parameters, design = state.parameters, self._rows(state.rows)
            old = new = parameters.architecture
            if self.model.prune or self.prune_clusters:
                new = prune(parameters, design, len(self.design), self.prune_clusters)
            if not self.model.prune:
                new = replace(old, tail=((new.n_clusters, old.tail[0][1]), *old.tail[1:]))
            if new != old:
                shares = cluster_probabilities(parameters, design)
                if new.n_clusters < old.n_clusters:
                    shares = shares[:, large_components(parameters, "tail_1")]
                rng, clusters = np.random.default_rng(state.seed), shares.argmax(1).numpy()
                refit = nested_start(new, self.model._fitted_encoding, design, 0, rng, clusters)
                return state.restarted(refit, state.rows)
            state = replace(state, pruned=True)
        if state.rows < len(self.design) and state.stalls:
            return state.restarted(state.parameters, len(self.design))
        return state


def _rivals(states: Mapping[int, Run], rounds: int, most: int) -> list[int]:
    """Return the best starts still in the race, less those that have met a better one."""
    kept: list[int] = []
    for run in sorted(states, key=lambda run: -states[run].score):
        labels = states[run].labels
        met = labels is not None and any(
            adjusted_rand_score(labels, states[other].labels) > _SAME for other in kept
        )
        if states[run].rounds == rounds and not met and len(kept) < most:
            kept.append(run)
    return kept
