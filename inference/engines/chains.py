"""What the samplers share: chains that advance in step, their stopping rule and their verdicts."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Generic, NamedTuple

import numpy as np
import pandas as pd

from inference.core.result import AnyFit
from inference.core.solution import Chains, Progress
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
    """A chain's latest state, its whole series, and its values at the steps that are kept.

    Its ``schedule`` is the task's, unless a time limit has shortened it.
    """

    state: State
    series: Arrays
    steps: np.ndarray
    kept: Arrays
    schedule: Schedule

    @property
    def done(self) -> int:
        """The number of sweeps. Step 0 is the start."""
        return len(next(iter(self.series.values()))) - 1


@dataclass(frozen=True, eq=False)
class ChainTask(Task[Chain[State]]):
    """Advances all the chains in step, until they agree or reach the schedule's end.

    They go on from the ``earlier`` ones, if there are any.
    """

    schedule: Schedule
    earlier: Chains | None = field(default=None, kw_only=True)

    in_step = True
    traced: ClassVar[tuple[str, ...]] = ()  # how the names of the series in `history` end
    despite: ClassVar[str] = ", though predictions average over them"

    @abstractmethod
    def begin(self, run: int, rng: np.random.Generator) -> Stretch[State]:
        """Return sweeps whose last is the chain's start."""

    @abstractmethod
    def sweep(self, state: State, done: int, steps: int, warmup: int) -> Stretch[State]:
        """Take more sweeps. Moves may be tuned only while ``done`` is within the warm-up."""

    @abstractmethod
    def packed(self, state: State) -> dict[str, Any]:
        """Return a state as numbers and arrays. Their names are part of the saved format."""

    @abstractmethod
    def unpacked(self, parts: dict[str, Any]) -> State:
        """Invert `packed`."""

    @abstractmethod
    def finish(
        self, states: list[State], series: Arrays, values: Arrays, progress: Progress
    ) -> AnyFit:
        """Build the result from the chains' last states and their (chain, draw, ...) arrays."""

    @property
    def runs(self) -> int:
        return len(self.earlier.states) if self.earlier else self.schedule.chains

    @property
    def closing(self) -> float:
        """The sweeps of every chain that take as long as `finish`, where that is many."""
        return 0

    def start(self, run: int, rng: np.random.Generator) -> Chain[State]:
        if old := self.earlier:
            series, kept = ({n: a[run] for n, a in own.items()} for own in (old.series, old.kept))
            return Chain(self.unpacked(old.states[run]), series, old.steps, kept, self.schedule)
        state, *arrays = self.begin(run, rng)
        series, kept = ({name: a[-1:].copy() for name, a in each.items()} for each in arrays)
        return Chain(state, series, np.zeros(1, int), kept, self.schedule)

    def advance(self, state: Chain[State], steps: int) -> Chain[State]:
        new = self.sweep(state.state, state.done, steps, state.schedule.warmup)
        series = {name: np.concatenate([state.series[name], a]) for name, a in new.series.items()}
        numbers = np.append(state.steps, state.done + 1 + np.arange(steps))
        keep = state.schedule.keeps(numbers)
        kept = {
            name: np.concatenate([state.kept[name][keep[:-steps]], values[keep[-steps:]]])
            for name, values in new.values.items()
        }
        return Chain(new.state, series, numbers[keep], kept, state.schedule)

    def review(self, states: dict[int, Chain[State]]) -> Round:
        schedule, done = states[0].schedule, states[0].done
        if done >= schedule.sweeps or (
            schedule.stops_early and done > schedule.warmup and self._judge([*states.values()])[0]
        ):
            return Round({})
        note = f"sweep {done:,} of {'at most ' * schedule.stops_early}{schedule.sweeps:,}"
        steps = dict.fromkeys(states, schedule.next_round(done))
        return Round(steps, note, schedule.sweeps - done, schedule.stops_early)

    def review_within(self, states: dict[int, Chain[State]], steps: float) -> Round:
        done = states[0].done
        steps -= min(self.closing, (done + steps) / 3)
        schedule = self.schedule.within(done, states[0].schedule.warmup, steps)
        states.update({run: replace(chain, schedule=schedule) for run, chain in states.items()})
        plan = self.review(states)
        steps = plan.steps.get(0, 0)
        warmed_early = schedule.warmup <= done + steps and schedule.warmup != self.schedule.warmup
        usual = (
            steps == self.schedule.next_round(done) and schedule.halving == self.schedule.halving
        )
        return replace(plan, hurried=warmed_early or not usual)

    def result(self, states: Mapping[int, Chain[State]]) -> AnyFit:
        chains = [states[run] for run in sorted(states)]
        first, last = chains[0], [chain.state for chain in chains]
        values, series = _stacked([c.kept for c in chains]), _stacked([c.series for c in chains])
        converged, findings = self._judge(chains)
        limit = f" of at most {self.schedule.sweeps:,}" * self.schedule.stops_early
        run = (
            f"{plural(len(chains), 'chain')} ran {plural(first.done, 'sweep')}"
            f"{' within the time limit' if self._is_late(chains) else limit}, "
            f"and kept {plural(len(first.steps), 'draw')} each"
        )
        packed = tuple(map(self.packed, last))
        whole = Chains(packed, series, first.steps, values, first.schedule.warmup)
        findings.append(Finding("Length", run))
        progress = Progress(self._history(chains), converged, tuple(findings), chains=whole)
        return self.finish(last, _kept_series(chains), values, progress)

    def _is_late(self, chains: list[Chain[State]]) -> bool:
        return chains[0].schedule.sweeps <= chains[0].done < self.schedule.sweeps

    def _judge(self, chains: list[Chain[State]]) -> tuple[bool, list[Finding]]:
        resume = "run these chains on with inference.resume(result)."
        if chains[0].done <= chains[0].schedule.warmup:
            return False, [Finding("Warm-up", "not finished", False, resume.capitalize())]
        quantities = {}
        for name, values in _kept_series(chains).items():
            if values.ndim == 2:
                quantities[name] = values
            else:
                for at, part in enumerate("ab"):
                    quantities[f"{name}[{part}]"] = values[..., at]
        setting = "max_sweeps" if self.schedule.stops_early else "draws and warmup"
        setting = "time_limit" if self._is_late(chains) else f"{setting} in CollapsedGibbs"
        return judge(quantities, f"Raise {setting}, or {resume}", self.despite)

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
    return _stacked([{name: a[c.steps] for name, a in c.series.items()} for c in chains])


def _stacked(each: Sequence[Arrays]) -> Arrays:
    return {name: np.stack([own[name] for own in each]) for name in each[0]}
