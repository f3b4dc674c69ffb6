"""MCEM's schedule: starts race on a sample of rows, and the winner is pruned and run to its end."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from torch import Tensor

from inference.core.task import Round, Task
from inference.engines.mcem import MCEM
from inference.mdgmm.mcem.pruning import large_components, prune
from inference.mdgmm.mcem.race import leader, racing
from inference.mdgmm.mcem.reporting import account, starts_table
from inference.mdgmm.mcem.run import Run, take_round
from inference.mdgmm.result.building import build_fit
from inference.mdgmm.result.fit import MDGMMFit
from inference.mdgmm.starts.nested import first_partition, nested_start, race_bonus, racing_rows
from ppl_models.data.cells import Cells
from ppl_models.mdgmm.architecture import Architecture
from ppl_models.mdgmm.encoding import Design
from ppl_models.mdgmm.model import MDGMM, program_of, resolve
from ppl_models.mdgmm.posterior import cluster_probabilities
from ppl_models.model import revised

ROUND = 7  # steps on one set of points


@dataclass(frozen=True, eq=False)
class MCEMTask(Task[Run]):
    """MCEM at work on a resolved model. ``design`` holds the fitted rows, in a random order."""

    model: MDGMM
    cells: Cells
    design: Design
    prune_clusters: bool
    engine: MCEM
    evidence: pd.DataFrame | None = None

    @classmethod
    def of(cls, model: MDGMM, data: Cells, engine: MCEM, rng: np.random.Generator) -> "MCEMTask":
        """Resolve a model whose number of clusters is given, or is to be pruned."""
        if prune_clusters := model.n_clusters == "prune":
            model = revised(model, n_clusters=min(model.max_clusters, len(data)))
        model, rows = resolve(model, data), rng.permutation(len(data))[: engine.max_rows]
        design = program_of(model).encoding.design(data.values[rows])
        return cls(model, data, design, prune_clusters, engine)

    @property
    def runs(self) -> int:
        """The starts, and then the held run if the model is one that favours broad clusters."""
        several = self.engine.starts > 1 and program_of(self.model).architecture.n_clusters > 1
        return self.engine.starts + bool(several and self.model.robust and self.model.separation)

    def start(self, run: int, rng: np.random.Generator) -> Run:
        sizes, encoding = program_of(self.model).architecture, program_of(self.model).encoding
        design = self._rows(racing_rows(sizes))
        held = (
            first_partition(sizes, encoding, design, 0, rng) if run == self.engine.starts else None
        )
        parameters = nested_start(sizes, encoding, design, run, rng, held)
        return Run(parameters, int(rng.integers(2**31)), len(design), held=held)

    def advance(self, state: Run, steps: int) -> Run:
        if state.won:
            return self._round(self._next_stage(state), steps)
        state = self._round(state, steps)
        free = (
            state if state.held is None else self._round(replace(state, held=None, history=()), 0)
        )
        score = free.history[-1].objective / state.rows
        score += race_bonus(self.model, self._rows(state.rows), free.clusters)
        return replace(state, rounds=state.rounds + 1, score=score, raced=free.clusters)

    def review(self, states: dict[int, Run]) -> Round:
        going = racing(states, self.engine.starts)
        winner = leader(states)
        best = states[winner]
        if not going and not self._converged(best):
            states[winner], going = replace(best, won=True), [winner]
        steps = {run: min(ROUND, self.engine.max_iter - states[run].iterations) for run in going}
        note = f"objective {best.history[-1].objective / best.rows:.3f}" if best.history else ""
        return Round({run: n for run, n in steps.items() if n > 0}, note)

    def result(self, states: Mapping[int, Run]) -> MDGMMFit:
        winner = leader(states)
        best = states[winner] if states[winner].history else self._round(states[winner], 0)
        design = self._rows(best.rows)
        labels = cluster_probabilities(
            best.parameters, self._rows(racing_rows(program_of(self.model).architecture))
        )
        starts = starts_table(states, winner, labels.argmax(1).numpy())
        progress = account(best, self._converged(best), starts, design, len(self.cells))
        return build_fit(
            self.model, self.cells, best.parameters, design, progress, self.evidence, starts
        )

    def _converged(self, state: Run) -> bool:
        settled = state.pruned and state.rows == len(self.design)
        return settled and state.stalls >= self.engine.patience

    def _rows(self, rows: int) -> Design:
        return self.design.take(slice(rows))

    def _round(self, state: Run, steps: int) -> Run:
        design = self._rows(state.rows)
        return take_round(
            state, self.model, design, steps, self.engine.points, self.engine.tolerance
        )

    def _next_stage(self, state: Run) -> Run:
        """Prune until nothing more goes, and then take in the rows that the race left out."""
        if not state.pruned:
            if (smaller := self._pruned(state)) != state.parameters.architecture:
                return self._refit(state, smaller)
            state = replace(state, pruned=True)
        if state.rows == len(self.design) or not state.stalls:
            return state
        if state.held is not None:
            rest = cluster_probabilities(
                state.parameters, self.design.take(slice(state.rows, None))
            )
            state = replace(state, held=np.concatenate([state.held, rest.argmax(1).numpy()]))
        return state.restarted(state.parameters, len(self.design))

    def _pruned(self, state: Run) -> Architecture:
        old = state.parameters.architecture
        size = int(self._kept_clusters(state).sum())
        if self.model.prune:
            return prune(state.parameters, self._rows(state.rows), len(self.design), size)
        return replace(old, tail=((size, old.tail[0][1]), *old.tail[1:]))

    def _kept_clusters(self, state: Run) -> Tensor:
        return large_components(state.parameters, "tail_1") | (not self.prune_clusters)

    def _refit(self, state: Run, sizes: Architecture) -> Run:
        """Start a smaller architecture from the clusters found, held while its factors settle."""
        design, rng = self._rows(state.rows), np.random.default_rng(state.seed)
        shares = cluster_probabilities(state.parameters, design)[:, self._kept_clusters(state)]
        clusters = shares.argmax(1).numpy()
        start = nested_start(sizes, program_of(self.model).encoding, design, 0, rng, clusters)
        settled = self._round(replace(state, parameters=start, held=clusters), ROUND)
        state = replace(state, held=None if state.held is None else clusters)
        return state.restarted(settled.parameters, state.rows)
