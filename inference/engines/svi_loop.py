"""The loop of Pyro's SVI, and the baseline that a model supplies to it."""

import copy
import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyro
import torch

from inference.core.isolation import private_pyro
from inference.core.result import AnyFit
from inference.core.solution import Progress
from inference.core.task import Round, Task
from inference.diagnostics.findings import Finding
from inference.engines.svi import SVI
from inference.engines.svi_additions import Additions, Function, InDoublePrecision, Tied
from ppl_models.errors import InputError

ROUND = 25
PLATEAUS = 4  # the step size halves at each, and the last one ends the fit
_PROBE = 4 * ROUND  # steps of the usual size, which show whether small ones have only crawled
RACE = 4 * ROUND  # steps after which only the leading start goes on
_MOST_LISTED = 10  # values of one added site, in the summary

Values = Mapping[str, np.ndarray]
"""Unconstrained values of the guide's parameters, by their names in ``pyro.param``."""

_ADDED, _DRAWN = "added/", "drawn/"


def added_estimates(values: Values) -> dict[str, np.ndarray]:
    """Return, from what `Baseline.result` gets, the estimates of what a user's program adds."""
    return {n.removeprefix(_ADDED): value for n, value in values.items() if n.startswith(_ADDED)}


def drawn_sites(values: Values) -> dict[str, np.ndarray]:
    """Return, from the same, what `Baseline.draws` drew."""
    return {n.removeprefix(_DRAWN): value for n, value in values.items() if n.startswith(_DRAWN)}


class Baseline(ABC):
    """A model's program, guide and start, bound to its data. It is pickled, and never changes.

    Attributes:
        learning_rate: Adam's first step size, where the user gives none.
        starts: The number of starts, where the user gives none.
        units: The number of rows or nodes, which sets the scale of the tolerance.
    """

    learning_rate: float
    starts: int
    units: int

    @abstractmethod
    def start(self, run: int, rng: np.random.Generator) -> Values:
        """Return the guide's values at the start that the model's own engine gets."""

    @abstractmethod
    def program(self) -> Any:
        """Run the model's Pyro program on the data. A subclass's own ``__call__`` must run."""

    @abstractmethod
    def guide(self) -> Any:
        """Run the guide. It reads each value with ``pyro.param(name)``, and constrains it."""

    @abstractmethod
    def elbo(self) -> Any:
        """Return the Pyro ELBO that suits the guide."""

    @abstractmethod
    def result(self, values: Values, progress: Progress) -> AnyFit:
        """Build the model's result, adding any findings of its own to ``progress``."""

    def new_guide(self) -> Function:
        """Return the guide for one round."""
        return self.guide

    def draws(self, guide: Function) -> dict[str, np.ndarray]:
        """Return any draws of the fitted guide that `result` needs."""
        return {}

    def added(self, estimates: Values, drawn: Values) -> Values:
        """Return what a user's program adds, given the `Additions`' estimates and the `draws`."""
        return estimates

    def tied(self) -> Tied | None:
        """Return the sites that the guide sets in closed form, if the program is a user's."""
        return None


@dataclass(frozen=True)
class _State:
    values: Values
    seed: int
    additions: Additions
    objectives: tuple[float, ...] = ()
    optimiser: Any = None
    plateaus: int = 0
    crawling: bool = False  # level only because its steps are small

    @property
    def level(self) -> float:
        return float(np.mean(self.objectives[-ROUND:]))


@dataclass(frozen=True)
class SVITask(Task[_State]):
    """Adam on a baseline's ELBO, with a step size that halves whenever the ELBO stalls."""

    baseline: Baseline
    engine: SVI

    divisible = True

    @property
    def runs(self) -> int:
        return self.engine.starts or self.baseline.starts

    @property
    def learning_rate(self) -> float:
        return self.engine.learning_rate or self.baseline.learning_rate

    def start(self, run: int, rng: np.random.Generator) -> _State:
        baseline = self.baseline
        values, seed = baseline.start(run, rng), int(rng.integers(2**62))
        with private_pyro(seed), pyro.validation_enabled(False), torch.enable_grad():
            _restore(values, Additions())
            found = Additions.find(
                baseline.program, baseline.new_guide(), baseline.elbo(), baseline.tied()
            )
        state = _State(values, seed, found)
        with private_pyro(seed), warnings.catch_warnings():
            # A term after the plate of rows is sound unless it reads the rows, which Pyro refuses.
            warnings.filterwarnings("ignore", ".*possibly invalid dependency")
            if found.latents:  # their guide is independent of the rest, so its place is immaterial
                warnings.filterwarnings("ignore", "Failed to verify mean field restriction")
            loss = self._svi(state).evaluate_loss()
        return replace(state, objectives=(-loss,))

    def advance(self, state: _State, steps: int) -> _State:
        # `start` has run the same sites with Pyro's validation, which is slow.
        seed = state.seed + len(state.objectives)
        with private_pyro(seed), pyro.validation_enabled(False), torch.enable_grad():
            svi = self._svi(state)
            objectives = state.objectives + tuple(-svi.step() for _ in range(steps))
            values = {name: pyro.param(name).detach().numpy() for name in state.values}
            additions, optimiser = state.additions.updated(values), svi.optim.get_state()
        if not all(map(math.isfinite, objectives[-steps:])):
            raise InputError(
                f"SVI diverged with a learning_rate of {self.learning_rate:g}. Lower it."
            )
        stalled = self._stalled(objectives)
        if stalled:
            for saved in optimiser.values():
                saved["param_groups"][0]["lr"] /= 2
        state = _State(
            values, state.seed, additions, objectives, optimiser, state.plateaus + stalled
        )
        if state.plateaus == PLATEAUS and self.learning_rate < self.baseline.learning_rate:
            return replace(state, crawling=self._could_climb(state))
        return state

    def review(self, states: dict[int, _State]) -> Round:
        leader = _leader(states)
        steps = {}
        for run, state in states.items():
            taken = len(state.objectives) - 1
            if (
                taken < self.engine.steps
                and state.plateaus < PLATEAUS
                and (taken < RACE or run == leader)
            ):
                steps[run] = min(ROUND - taken % ROUND, self.engine.steps - taken)
        best = states[leader]
        left = self.engine.steps + 1 - len(best.objectives)
        return Round(steps, f"ELBO {best.level:,.1f}", left, at_most=True)

    def result(self, states: Mapping[int, _State]) -> AnyFit:
        best = states[_leader(states)]
        taken, converged = len(best.objectives) - 1, best.plateaus >= PLATEAUS and not best.crawling
        advice = "Raise steps in SVI."
        if self.learning_rate < self.baseline.learning_rate:
            usual = f"learning_rate, which by default is {self.baseline.learning_rate:g}."
            advice = (
                f"Larger steps still climb. Raise {usual}"
                if best.crawling
                else f"Raise steps in SVI, or {usual}"
            )
        findings = (
            Finding(
                "ELBO",
                f"{'level' if converged else 'not yet level'} at {best.level:,.1f} "
                f"after {taken:,} steps",
                converged,
                advice,
                warns=True,
            ),
            Finding("R-hat and ESS", "not given: they say nothing about a variational fit"),
        )
        history = pd.DataFrame({"step": range(taken + 1), "objective": best.objectives})
        progress = Progress(history, converged, findings)
        with private_pyro(best.seed), pyro.validation_enabled(False):
            _restore(best.values, best.additions)
            program, guide = self.baseline.program, self.baseline.new_guide()
            estimates = best.additions.estimates(program, guide)
            drawn = self.baseline.draws(best.additions.extend(program, guide, self.baseline.elbo()))
        if added := self.baseline.added(estimates, drawn):
            progress = progress.noting(Finding("Added by your model", _described(added)))
        values = {**best.values, **{_ADDED + name: value for name, value in added.items()}}
        values |= {_DRAWN + name: value for name, value in drawn.items()}
        return self.baseline.result(values, progress)

    def _svi(self, state: _State) -> pyro.infer.SVI:
        _restore(state.values, state.additions)
        optimiser = pyro.optim.PyroOptim(
            torch.optim.Adam, {"lr": self.learning_rate, "betas": (0.9, 0.99)}
        )
        if state.optimiser is not None:
            optimiser.set_state(copy.deepcopy(state.optimiser))
        program, elbo = self.baseline.program, self.baseline.elbo()
        guide = state.additions.extend(program, self.baseline.new_guide(), elbo)
        if isinstance(elbo, pyro.infer.TraceEnum_ELBO):
            program, guide = InDoublePrecision()(program), InDoublePrecision()(guide)
        return pyro.infer.SVI(program, guide, optimiser, elbo)

    def _could_climb(self, state: _State) -> bool:
        """Whether half the usual step size soon gains more than noise and the tolerance explain."""
        usual = replace(
            self, engine=replace(self.engine, learning_rate=self.baseline.learning_rate / 2)
        )
        with private_pyro(state.seed), pyro.validation_enabled(False), torch.enable_grad():
            svi = usual._svi(replace(state, optimiser=None))
            after = np.array([-svi.step() for _ in range(_PROBE)][-ROUND:])
        before = np.array(state.objectives[-ROUND:])
        noise = 3 * math.sqrt((after.var() + before.var()) / ROUND)
        allowed = PLATEAUS * self.engine.tolerance * self.baseline.units
        return bool(after.mean() - before.mean() > noise + allowed)

    def _stalled(self, objectives: tuple[float, ...]) -> bool:
        """Whether the last two rounds gained less than the tolerance on the two before."""
        window = 2 * ROUND
        if len(objectives) <= 2 * window or (len(objectives) - 1) % window:
            return False
        gain = np.mean(objectives[-window:]) - np.mean(objectives[-2 * window : -window])
        return bool(gain < self.engine.tolerance * self.baseline.units)


def _restore(values: Values, additions: Additions) -> None:
    for name, value in values.items():
        pyro.param(name, torch.tensor(value))
    additions.restore()


def _described(estimates: Values) -> str:
    said = []
    for name, value in estimates.items():
        if value.size == 1:
            said.append(f"{name} is {value.item():.3g}")
        elif value.ndim == 1 and value.size <= _MOST_LISTED:
            said.append(f"{name} is [{', '.join(f'{own:.3g}' for own in value)}]")
        else:
            said.append(f"{name} has {value.size:,} values")
    return ", ".join(said)


def _leader(states: Mapping[int, _State]) -> int:
    """Return the run that has gone past the race's end, or else the best so far."""
    ranks = {run: (len(s.objectives) - 1 > RACE, s.level) for run, s in states.items()}
    return max(ranks, key=ranks.__getitem__)
