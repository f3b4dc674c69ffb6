"""What the samplers share: chains that advance in step, their stopping rule and their verdicts."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Generic, NamedTuple

import numpy as np
import pandas as pd

from inference.core.result import AnyFit
from inference.core.solution import Progress
from inference.core.task import Round, State, Task
from inference.diagnostics.chains import judge
from inference.diagnostics.findings import Finding
from inference.engines.schedule import Schedule
from inference.text import plural

Arrays = dict[str, np.ndarray]


class Stretch(NamedTuple, Generic[State]):
    """Some sweeps: the state after them, and (sweep, ...) arrays of what each one held.

    The ``series`` are what no relabelling changes, and are judged. The first is the objective.
    Each has one number for a sweep, or a prior's two.
    """

    state: State
    series: Arrays
    values: Arrays


@dataclass(frozen=True)
class Chain(Generic[State]):
    """A chain's latest state, its whole series, and its values at the steps that are kept."""

    state: State
    series: Arrays
    steps: np.ndarray
    kept: Arrays

    @property
    def done(self) -> int:
        """The number of sweeps. Step 0 is the start."""
        return len(next(iter(self.series.values()))) - 1


@dataclass(frozen=True, eq=False)
class ChainTask(Task[Chain[State]]):
    """Advances all the chains in step, until they agree or reach the schedule's end."""

    schedule: Schedule

    traced: ClassVar[tuple[str, ...]] = ()  # how the names of the series in `history` end
    despite: ClassVar[str] = ", though predictions average over them"

    @abstractmethod
    def begin(self, run: int, rng: np.random.Generator) -> Stretch[State]:
        """Return sweeps whose last is the chain's start."""

    @abstractmethod
    def sweep(self, state: State, done: int, steps: int) -> Stretch[State]:
        """Take more sweeps. Moves may be tuned only while ``done`` is within the warm-up."""

    @abstractmethod
    def finish(
        self, states: list[State], series: Arrays, values: Arrays, progress: Progress
    ) -> AnyFit:
        """Build the result from the chains' last states and their (chain, draw, ...) arrays."""

    @property
    def runs(self) -> int:
        return self.schedule.chains

    def start(self, run: int, rng: np.random.Generator) -> Chain[State]:
        state, *arrays = self.begin(run, rng)
        series, kept = ({name: a[-1:].copy() for name, a in each.items()} for each in arrays)
        return Chain(state, series, np.zeros(1, int), kept)

    def advance(self, state: Chain[State], steps: int) -> Chain[State]:
        new = self.sweep(state.state, state.done, steps)
        series = {name: np.concatenate([state.series[name], a]) for name, a in new.series.items()}
        numbers = np.append(state.steps, state.done + 1 + np.arange(steps))
        keep = self.schedule.keeps(numbers)
        kept = {
            name: np.concatenate([state.kept[name][keep[:-steps]], values[keep[-steps:]]])
            for name, values in new.values.items()
        }
        return Chain(new.state, series, numbers[keep], kept)

    def review(self, states: dict[int, Chain[State]]) -> Round:
        schedule, done = self.schedule, states[0].done
        if done == schedule.sweeps or (
            schedule.stops_early and done > schedule.warmup and self._judge([*states.values()])[0]
        ):
            return Round({})
        note = f"sweep {done:,} of {'at most ' * schedule.stops_early}{schedule.sweeps:,}"
        return Round(dict.fromkeys(states, schedule.next_round(done)), note)

    def result(self, states: Mapping[int, Chain[State]]) -> AnyFit:
        chains = [states[run] for run in sorted(states)]
        length = min(len(chain.steps) for chain in chains)
        values = {
            name: np.stack([c.kept[name][-length:] for c in chains]) for name in chains[0].kept
        }
        converged, findings = self._judge(chains)
        limit = f" of at most {self.schedule.sweeps:,}" * self.schedule.stops_early
        run = (
            f"{plural(len(chains), 'chain')} ran {plural(chains[0].done, 'sweep')}{limit}, "
            f"and kept {plural(length, 'draw')} each"
        )
        progress = Progress(self._history(chains), converged, (*findings, Finding("Length", run)))
        return self.finish([c.state for c in chains], _kept_series(chains), values, progress)

    def _judge(self, chains: list[Chain[State]]) -> tuple[bool, list[Finding]]:
        if min(chain.done for chain in chains) <= self.schedule.warmup:
            return False, [Finding("Warm-up", "not finished", False, "Let the chains run on.")]
        quantities = {}
        for name, values in _kept_series(chains).items():
            if values.ndim == 2:
                quantities[name] = values
            else:
                for at, part in enumerate("ab"):
                    quantities[f"{name}[{part}]"] = values[..., at]
        setting = "max_sweeps" if self.schedule.stops_early else "draws and warmup"
        return judge(quantities, f"Raise {setting} in CollapsedGibbs.", self.despite)

    def _history(self, chains: list[Chain[State]]) -> pd.DataFrame:
        objective, *others = chains[0].series
        frames = [
            pd.DataFrame(
                {"chain": run, "step": range(chain.done + 1), "objective": chain.series[objective]}
                | {name: chain.series[name] for name in others if name.endswith(self.traced)}
            )
            for run, chain in enumerate(chains)
        ]
        return pd.concat(frames, ignore_index=True)


def accepted_moves(names: Sequence[str], counts: Sequence[np.ndarray]) -> Finding:
    """Report how often the chains took each move that changes a whole group."""
    totals = zip(names, np.sum(counts, axis=0), strict=True)
    moves = ", ".join(f"{name} {total:,}" for name, total in totals if total)
    return Finding("Group moves accepted after warm-up", moves or "0")


def _kept_series(chains: list[Chain[State]]) -> Arrays:
    length = min(len(chain.steps) for chain in chains)
    return {
        name: np.stack([chain.series[name][chain.steps[-length:]] for chain in chains])
        for name in chains[0].series
    }
