"""Gives all the engines that fit one model the same program."""

from typing import Any

from inference.engines.base import Engine
from inference.engines.mcem import MCEM
from inference.fitting import engines_of, run
from ppl_models.model import Model, revised, unfitted

Plans = dict[str, tuple[Model[Any], Engine]]


def settled(plans: Plans, data: Any, seed: int, progress: bool) -> Plans:
    """Let one search choose each model's architecture.

    An engine that has no search of its own gets that one. With the same seed it ends as that search
    does, and the engine's clock still counts it. Any other is given the architecture, fixed.
    """
    found = dict(plans)
    for first, (model, _) in plans.items():
        own = {name: engine for name, (other, engine) in plans.items() if other == model}
        if MCEM not in engines_of(model) or first != next(iter(own)):
            continue
        searches = {n: e if isinstance(e, MCEM) else vars(e)["search"] for n, e in own.items()}
        given = [engine for engine in own.values() if isinstance(engine, MCEM)]
        chosen, fixed = next(filter(None, [*given, *searches.values()]), None), None
        for name, search in searches.items():
            if search is None:
                found[name] = model, revised(own[name], search=chosen)
            elif search != chosen:
                fixed = fixed or unfitted(run(model, data, chosen, seed, 1, progress).model)
                found[name] = fixed, own[name]
    return found
