"""The chains of one fit, as the driver sees them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from inference.core.driver import Setup
from inference.core.solution import Progress
from inference.core.task import Round, Task
from inference.diagnostics.chains import judge
from inference.diagnostics.findings import Finding
from inference.engines.gibbs import CollapsedGibbs
from inference.engines.schedule import Schedule
from inference.sirm.gibbs.regroup import MOVES
from inference.sirm.gibbs.sampler import Sampler, Trace
from inference.sirm.gibbs.state import ROWS, Moves, tuned_moves
from inference.sirm.result.draws import Draws, background_series, by_domain, partition_figures
from inference.sirm.result.fit import SIRMFit
from inference.sirm.result.solution import SIRMSolution
from inference.sirm.starts import Starts
from inference.text import plural
from ppl_models.data.pairs import Pairs
from ppl_models.sirm.collapsed import PREFIXES
from ppl_models.sirm.model import SIRM, likelihood_of

_SETTLING = 10  # updates of the hyperparameters alone, which suit them to the start


@dataclass(frozen=True)
class Chain:
    """A chain's latest state and its past. Step 0 is its start."""

    seed: int
    slots: np.ndarray
    hyper: np.ndarray
    moves: Moves
    accepted: np.ndarray  # since warm-up
    series: dict[str, np.ndarray]  # (step, ...) the label-free quantities
    steps: np.ndarray  # (draw,) the steps that are kept
    kept: np.ndarray  # (draw, node)

    @property
    def done(self) -> int:
        return len(self.series["log_density"]) - 1


@dataclass(frozen=True)
class GibbsTask(Task[Chain]):
    """Advances all the chains in step, until they agree or reach the schedule's end."""

    model: SIRM
    sampler: Sampler
    starts: Starts
    schedule: Schedule

    @property
    def runs(self) -> int:
        return self.schedule.chains

    @property
    def data(self) -> Pairs:
        return self.sampler.likelihood.data

    def start(self, run: int, rng: np.random.Generator) -> Chain:
        parts, seed = self.starts.partition(run, rng), int(rng.integers(2**63))
        slots, hyper = np.concatenate(parts), self.sampler.first_hyper
        trace, state = self.sampler.run(slots, hyper, Moves(), _SETTLING, seed)
        series = {name: values[-1:] for name, values in self._series(trace, rng).items()}
        moves = tuned_moves(parts, greedy=self.schedule.warmup >= 3)
        steps, kept = np.zeros(1, int), trace.slots[-1:].copy()
        return Chain(seed, state.slots, state.hyper, moves, trace.accepted, series, steps, kept)

    def advance(self, state: Chain, steps: int) -> Chain:
        rng, moves = np.random.default_rng([state.seed, state.done]), state.moves
        if state.done <= self.schedule.warmup:
            greedy = state.done < self.schedule.warmup // 3
            moves = tuned_moves(by_domain(self.data, state.slots), greedy)
        seed = int(rng.integers(2**63))
        trace, last = self.sampler.run(state.slots, state.hyper, moves, steps, seed)
        series = {
            name: np.concatenate([state.series[name], values])
            for name, values in self._series(trace, rng).items()
        }
        numbers = np.append(state.steps, state.done + 1 + np.arange(steps))
        keep = self.schedule.keeps(numbers)
        kept = np.concatenate([state.kept, trace.slots])[keep]
        accepted = state.accepted + trace.accepted * (state.done >= self.schedule.warmup)
        return Chain(
            state.seed, last.slots, last.hyper, moves, accepted, series, numbers[keep], kept
        )

    def review(self, states: dict[int, Chain]) -> Round:
        schedule, done = self.schedule, states[0].done
        chains = list(states.values())
        if done == schedule.sweeps or (
            schedule.stops_early and done > schedule.warmup and self._judge(chains)[0]
        ):
            return Round({})
        note = f"sweep {done:,} of {'at most ' * schedule.stops_early}{schedule.sweeps:,}"
        return Round(dict.fromkeys(states, schedule.next_round(done)), note)

    def result(self, states: Mapping[int, Chain]) -> SIRMFit:
        chains = [states[run] for run in sorted(states)]
        length = min(len(chain.steps) for chain in chains)
        draws = Draws(np.stack([chain.kept[-length:] for chain in chains]), _kept_series(chains))
        converged, findings = self._judge(chains)
        progress = Progress(_history(chains), converged, (*findings, *self._notes(chains, length)))
        return SIRMFit(SIRMSolution.of(self.model, self.data, draws, progress))

    def _series(self, trace: Trace, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Name each sweep's label-free quantities, and draw two of the collapsed probabilities."""
        series = {"log_density": trace.figures[:, 0]}
        for name, row in ROWS.items():
            if self.sampler.priors[row, 0] > 0:
                series[name] = trace.hyper[:, row, 0] if "alpha" in name else trace.hyper[:, row]
        for prefix, slots in zip(PREFIXES, by_domain(self.data, trace.slots), strict=False):
            figures = partition_figures(slots, self.model.relevance)
            if self.model.relevance:
                a, b = trace.hyper[:, ROWS[f"{prefix}relevance_prior"]].T
                members = figures["n_relevant"]
                figures["relevance_probability"] = rng.beta(
                    a + members, b + (len(slots.T) - members)
                )
            series |= {prefix + name: values for name, values in figures.items()}
        if self.model.relevance:
            shapes = trace.hyper[:, ROWS["background_prior"]] + trace.figures[:, 1:]
            likelihood = self.sampler.likelihood
            series |= background_series(likelihood, trace.slots, likelihood.draw(shapes.T, rng))
        return series

    def _judge(self, chains: list[Chain]) -> tuple[bool, list[Finding]]:
        if min(chain.done for chain in chains) <= self.schedule.warmup:
            return False, [Finding("Warm-up", "not finished", False, "Let the chains run on.")]
        quantities = {}
        for name, values in _kept_series(chains).items():
            if values.ndim == 2:
                quantities[name] = values
            else:
                quantities |= {f"{name}[{shape}]": values[..., at] for at, shape in enumerate("ab")}
        setting = "max_sweeps" if self.schedule.stops_early else "draws and warmup"
        despite = ", though link predictions average over them"
        return judge(quantities, f"Raise {setting} in CollapsedGibbs.", despite)

    def _notes(self, chains: list[Chain], length: int) -> list[Finding]:
        limit = f" of at most {self.schedule.sweeps:,}" * self.schedule.stops_early
        run = (
            f"{plural(len(chains), 'chain')} ran {plural(chains[0].done, 'sweep')}{limit}, "
            f"and kept {plural(length, 'draw')} each"
        )
        total = np.sum([chain.accepted for chain in chains], axis=0)
        moves = ", ".join(
            f"{kind} {n:,}" for kind, n in zip(MOVES[1:], total[1:], strict=True) if n
        )
        return [Finding("Length", run), Finding("Group moves accepted after warm-up", moves or "0")]


def plan(model: SIRM, data: Pairs, engine: CollapsedGibbs, setup: Setup) -> GibbsTask:
    """Set the sampler to work. A node's update costs about as much as twenty of its links."""
    work = data.n_nodes + (len(data.links) + len(data.missing)) // 20
    schedule = Schedule.of(engine, data.n_nodes, work)
    likelihood = likelihood_of(model, data)
    starts = Starts.of(model, likelihood, setup.rng)
    return GibbsTask(model, Sampler.of(model, likelihood), starts, schedule)


def _kept_series(chains: list[Chain]) -> dict[str, np.ndarray]:
    length = min(len(chain.steps) for chain in chains)
    return {
        name: np.stack([chain.series[name][chain.steps[-length:]] for chain in chains])
        for name in chains[0].series
    }


def _history(chains: list[Chain]) -> pd.DataFrame:
    names = [name for name in chains[0].series if name.endswith(("clusters", "relevant", "alpha"))]
    frames = [
        pd.DataFrame(
            {"chain": run, "step": range(chain.done + 1), "objective": chain.series["log_density"]}
            | {name: chain.series[name] for name in names}
        )
        for run, chain in enumerate(chains)
    ]
    return pd.concat(frames, ignore_index=True)
