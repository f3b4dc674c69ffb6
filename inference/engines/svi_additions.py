"""What a user's subclass adds to a model's program, and how SVI learns it.

The library's guide knows the library's sites. A further ``pyro.param`` is optimised with the
guide's own, and a further continuous latent site gets Pyro's ``AutoNormal``.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pyro
import torch
from pyro import poutine
from pyro.distributions import MaskedDistribution
from pyro.distributions.score_parts import ScoreParts
from pyro.distributions.torch_distribution import TorchDistributionMixin
from pyro.infer.autoguide import AutoNormal, init_to_median
from pyro.params.param_store import user_param_name
from pyro.poutine.messenger import Messenger
from pyro.poutine.util import prune_subsample_sites, site_is_subsample
from torch.distributions import biject_to

from ppl_models.errors import InputError, listing

Function = Callable[[], Any]


class Tied(NamedTuple):
    """Sites that a guide does not learn, but sets to their optimum under the library's program."""

    sites: Collection[str]
    program: Function


@dataclass(frozen=True)
class Additions:
    """One run's additions. The methods work on Pyro's parameter store.

    Attributes:
        parameters: The names of the program's parameters.
        latents: The names of the latent sites that the library's guide lacks.
        values: The unconstrained values of those parameters, and of the autoguide's.
        constraints: The constraint of each of the values.
    """

    parameters: tuple[str, ...] = ()
    latents: tuple[str, ...] = ()
    values: Mapping[str, np.ndarray] = field(default_factory=dict)
    constraints: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def find(cls, program: Function, guide: Function, elbo: Any, tied: Tied | None) -> "Additions":
        """Run a program against a guide whose values are in the store, and start what it adds.

        Raises:
            InputError: SVI cannot serve the program.
        """
        own = set(pyro.get_param_store().keys())
        guided = _trace(guide)
        trace = prune_subsample_sites(_trace(poutine.replay(program, guided)))
        for name in prune_subsample_sites(guided).stochastic_nodes:
            auxiliary = guided.nodes[name]["infer"].get("is_auxiliary")
            if name not in trace.stochastic_nodes and not auxiliary:
                raise InputError(
                    f"SVI's guide draws the site {name!r}, which your model fixes or lacks. A "
                    "subclass may only add to the program. Fix a prior by the model's arguments."
                )
        for name in trace.param_nodes:
            _check_parameter(name, own)
        latents = [
            name
            for name, site in trace.iter_stochastic_nodes()
            if name not in guided and _needs_guide(site, elbo)
        ]
        found = cls(tuple(trace.param_nodes), tuple(latents))
        if latents:
            guided = _trace(found.extend(program, guide, elbo))
        found = found.updated(own)
        if tied is not None:
            found._check_tied(program, guided, tied)
        return found

    def restore(self) -> None:
        """Put copies of the values into the store."""
        copies = {name: torch.tensor(v, requires_grad=True) for name, v in self.values.items()}
        pyro.get_param_store().set_state({"params": copies, "constraints": dict(self.constraints)})

    def updated(self, own: Collection[str]) -> "Additions":
        """Take the values from the store: all but the library's ``own``."""
        state = pyro.get_param_store().get_state()
        values = {n: v.detach().numpy().copy() for n, v in state["params"].items() if n not in own}
        return replace(
            self, values=values, constraints={n: state["constraints"][n] for n in values}
        )

    def extend(self, program: Function, guide: Function, elbo: Any) -> Function:
        """Return a guide that also covers the added latent sites."""
        if not self.latents:
            return guide
        autoguide = self._autoguide(program, guide)

        def extended() -> None:
            guide()
            with poutine.block(hide_fn=site_is_subsample):  # the guide may have opened its plates
                trace = _trace(autoguide)
            if isinstance(elbo, pyro.infer.TraceMeanField_ELBO):
                # Its KL of a Delta drops `log_density`, where AutoNormal keeps its Jacobian.
                for name in self.latents:
                    jacobian = trace.nodes[name]["fn"].log_density.sum()
                    pyro.factor(f"{name}_log_jacobian", jacobian, has_rsample=True)

        return extended

    def estimates(self, program: Function, guide: Function) -> dict[str, np.ndarray]:
        """Return each parameter's value, and each latent site's median under the autoguide."""
        found = {name: pyro.param(name) for name in self.parameters}
        if self.latents:
            autoguide = self._autoguide(program, guide)
            autoguide()  # it reads the store only when it is called
            found |= autoguide.median()
        return {name: value.detach().numpy() for name, value in found.items()}

    def _autoguide(self, program: Function, guide: Function) -> AutoNormal:
        def added_sites() -> None:
            with poutine.block():
                guided = _trace(guide)
            with poutine.block(expose=list(self.latents)):
                poutine.replay(program, guided)()

        return AutoNormal(added_sites, init_loc_fn=init_to_median)

    def _check_tied(self, program: Function, guided: Any, tied: Tied) -> None:
        """Refuse a program that moves the optimum of a tied site, which the guide would ignore.

        The optimum stays if the log density has the same gradient in the site as the library's has.
        """
        with torch.no_grad():  # a coefficient that starts at 0 would hide its term
            for name, value in pyro.get_param_store().named_parameters():
                if name in self.parameters:
                    value.data = value + 0.01 * torch.rand_like(value)
        sites = {n: site for n, site in guided.iter_stochastic_nodes() if n in tied.sites}
        for site in sites.values():
            site["value"] = site["value"].detach().requires_grad_()

        def gradients(function: Function) -> tuple[torch.Tensor, ...]:
            total = _trace(poutine.replay(function, guided)).log_prob_sum()
            return torch.autograd.grad(total, [site["value"] for site in sites.values()])

        both = zip(sites, gradients(program), gradients(tied.program), strict=True)
        if moved := [n for n, a, b in both if not torch.allclose(a, b, rtol=1e-10, equal_nan=True)]:
            raise InputError(
                f"Your model changes how the log density depends on {listing(moved)}. SVI's guide "
                "sets such a site in closed form from the library's program, and would ignore the "
                "change. Let your terms depend on other sites, or write a guide for Pyro's SVI."
            )


class InDoublePrecision(Messenger):
    """A Pyro handler that gives the log densities inside plates in double precision.

    ``TraceEnum_ELBO`` cannot mix precisions there. Ours is double, and torch's default is single.
    """

    def _pyro_sample(self, site: Any) -> None:
        if site["cond_indep_stack"] and isinstance(site["fn"], TorchDistributionMixin):
            site["fn"] = _Double(site["fn"], True)  # a mask of True changes nothing else


class _Double(MaskedDistribution):
    def log_prob(self, value: torch.Tensor) -> torch.Tensor:
        return self.base_dist.log_prob(value).double()

    def score_parts(self, value: torch.Tensor) -> ScoreParts:
        parts = self.base_dist.score_parts(value)
        return ScoreParts(*(own.double() if torch.is_tensor(own) else own for own in parts))


def _trace(function: Function) -> Any:
    return poutine.trace(function).get_trace()


def _check_parameter(name: str, own: Collection[str]) -> None:
    if name in own:
        raise InputError(f"SVI's guide has a parameter named {name!r}. Rename your model's.")
    if user_param_name(name) != name:
        raise InputError(
            f"SVI cannot learn {user_param_name(name)!r}, because pyro.module keeps it in an "
            "object that all the starts share. Create it with pyro.param."
        )


def _needs_guide(site: Any, elbo: Any) -> bool:
    """Whether a site is the autoguide's, and is not summed out. Any other site is refused."""
    if site["infer"].get("enumerate") == "parallel" and isinstance(elbo, pyro.infer.TraceEnum_ELBO):
        return False
    try:
        biject_to(site["fn"].support)
    except NotImplementedError:
        raise InputError(
            f"SVI cannot guide your model's site {site['name']!r}, which is not continuous. Sum it "
            "out in a pyro.factor, or observe it."
        ) from None
    for plate in site["cond_indep_stack"]:
        if not plate.vectorized or plate.full_size not in (None, plate.size):
            raise InputError(
                f"SVI cannot guide your model's site {site['name']!r}, whose plate {plate.name!r} "
                "is a loop or a subsample. Draw the whole site at once."
            )
    return True
