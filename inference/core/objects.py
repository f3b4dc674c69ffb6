"""Turns the engines' states into JSON and one run of bytes, and back, with no pickle.

A saved fit is read by later releases, so it names each of its records (see `codec`). A checkpoint
is read only by the code that wrote it, so it can hold any plain object of the library's, by its
class and attributes. Reading fills those in. It calls no function that the file names.

The tree is a list of nodes, each a kind and its contents. An item is a JSON scalar, or a list with
the number of an earlier node. So what several states share is written once.
"""

import importlib
import json
import sys
from functools import cached_property
from typing import Any

import numpy as np

from inference.core import codec
from ppl_models.errors import InputError

_OWN = ("inference.", "ppl_models.")
_CONSTRAINTS = ("torch.distributions.constraints", "pyro.distributions.constraints")


def to_bytes(value: Any) -> tuple[bytes, bytes]:
    """Return a value's tree, and the contents of its arrays."""
    writer = _Writer()
    root = writer.item(value)
    return json.dumps([root, writer.nodes]).encode(), b"".join(own.data for own in writer.contents)


def from_bytes(tree: bytes, contents: bytes) -> Any:
    """Invert `to_bytes`."""
    root, nodes = json.loads(tree)
    built: list[Any] = []

    def value(item: Any) -> Any:
        return built[item[0]] if isinstance(item, list) else item

    for kind, label, items in nodes:
        built.append(_build(kind, label, [value(item) for item in items], contents))
    return value(root)


class _Writer:
    def __init__(self) -> None:
        self.nodes: list[tuple[str, Any, list[Any]]] = []
        self.contents: list[np.ndarray] = []
        self._size = 0
        self._seen: dict[int, tuple[int, Any]] = {}  # it keeps each value, so no id is used twice

    def item(self, value: Any) -> Any:
        if isinstance(value, np.number | np.bool_):
            return value.item()
        if value is None or type(value) in (bool, int, float, str):
            return value
        if id(value) not in self._seen:
            kind, label, parts = self._parts(value)
            self.nodes.append((kind, label, [self.item(part) for part in parts]))
            self._seen[id(value)] = len(self.nodes) - 1, value
        return [self._seen[id(value)][0]]

    def _parts(self, value: Any) -> tuple[str, Any, Any]:
        cls, torch = type(value), sys.modules.get("torch")
        name = [cls.__module__, cls.__qualname__]
        if cls is np.ndarray and not value.dtype.hasobject:
            order: Any = "F" if value.flags.f_contiguous else "C"
            self.contents.append(np.ascontiguousarray(value.ravel(order)).view(np.uint8))
            label, self._size = (
                [self._size, value.dtype.str, value.shape],
                self._size + value.nbytes,
            )
            return "array", [*label, order], ()
        if cls in (tuple, list):
            return cls.__name__, None, value
        if cls is dict:
            return "dict", None, [*value, *value.values()]
        if cls is slice:
            return "slice", None, (value.start, value.stop, value.step)
        if cls is np.random.Generator:
            return "generator", value.bit_generator.state, ()
        if torch is not None and isinstance(value, torch.Tensor):
            return "tensor", None, [value.detach().numpy()]
        if _is_allowed(cls.__module__) and isinstance(value, tuple):
            return "named tuple", name, value
        if _is_allowed(cls.__module__):
            own = {
                attribute: part
                for attribute, part in vars(value).items()
                if not isinstance(getattr(cls, attribute, None), cached_property)
            }
            return "object", [*name, list(own)], own.values()
        arrays: list[np.ndarray] = []
        try:  # a column's name, level or dtype
            return "saved", codec.encode(value, arrays), arrays
        except InputError as error:
            raise InputError(
                f"A checkpoint cannot hold a {cls.__name__}, which this fit has. Leave it out."
            ) from error


def _build(kind: str, label: Any, parts: list[Any], contents: bytes) -> Any:
    match kind:
        case "array":
            offset, dtype, shape, order = label
            flat = np.frombuffer(contents, dtype, int(np.prod(shape)), offset)
            return flat.reshape(shape, order=order).copy(order)
        case "tuple":
            return tuple(parts)
        case "list":
            return parts
        case "dict":
            return dict(zip(parts[: len(parts) // 2], parts[len(parts) // 2 :], strict=True))
        case "slice":
            return slice(*parts)
        case "generator":
            generator = np.random.default_rng()
            generator.bit_generator.state = label
            return generator
        case "tensor":
            return importlib.import_module("torch").from_numpy(parts[0])
        case "named tuple":
            return tuple.__new__(_class(*label), parts)
        case "object":
            made: Any = object.__new__(_class(*label[:2]))
            vars(made).update(zip(label[2], parts, strict=True))
            return made
        case "saved":
            return codec.decode(label, parts.__getitem__)
    raise ValueError(f"no kind of value is called {kind!r}")


def _class(module: str, name: str) -> Any:
    found = vars(importlib.import_module(module))[name] if _is_allowed(module) else None
    if not isinstance(found, type) or found.__module__ != module:
        raise ValueError(f"{module}.{name} is not one of the library's classes")
    return found


def _is_allowed(module: str) -> bool:
    """Whether a module is the library's, or has the constraints that a user's parameters carry."""
    return module in _CONSTRAINTS or (module.startswith(_OWN) and "__" not in module)
