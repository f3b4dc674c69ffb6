"""Gives all the engines that fit one model the same program."""

from collections.abc import Callable
from typing import Any

from inference.engines.base import Engine
from inference.engines.mcem import MCEM
from inference.fitting import engines_of, run
from ppl_models.model import Model, revised, unfitted

Function = Callable[[Any, Any, int], Any]
"""The user's own inference, from a model, data and a seed to draws."""
Plans = dict[str, tuple[Model[Any], Engine | Function]]


def settled(plans: Plans, data: Any, seed: int, progress: bool) -> Plans:
    """Let one search choose each model's architecture.

    An engine that has no search of its own gets that one. With the same seed it ends as that search
    does, and the engine's clock still counts it. Any other is given the architecture, fixed. A
    function gets it with the transforms too, so that its program is the one that is scored.
    """
    found = dict(plans)
    for first, (model, _) in plans.items():
        own = {name: engine for name, (other, engine) in plans.items() if other == model}
        if MCEM not in engines_of(model) or first != next(iter(own)):
            continue
        engines = {name: engine for name, engine in own.items() if isinstance(engine, Engine)}
        searches = {n: e if isinstance(e, MCEM) else vars(e)["search"] for n, e in engines.items()}
        given = [engine for engine in engines.values() if isinstance(engine, MCEM)]
        chosen, fixed = next(filter(None, [*given, *searches.values()]), None), None
        for name, method in own.items():
            if name in engines and searches[name] is None:
                found[name] = model, revised(method, search=chosen)
            elif name not in engines or searches[name] != chosen:
                fixed = fixed or run(model, data, chosen, seed, 1, progress).model
                found[name] = unfitted(fixed) if name in engines else fixed, method
    return found
