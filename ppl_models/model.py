"""What the models have in common."""

import copy
from abc import ABC, abstractmethod
from typing import Any, Generic, Self, TypeVar

Data = TypeVar("Data")
_Settings = TypeVar("_Settings")


class Model(ABC, Generic[Data]):
    """A frozen specification, whose call runs its Pyro program."""

    @abstractmethod
    def __call__(self, data: Any, observed: bool = True) -> Any:
        """Run the program on the data, or draw new data of its shape."""

    @abstractmethod
    def _encode(self, data: Any) -> Data: ...

    def _unfitted(self) -> Self:
        return self


def encode(model: Model[Data], data: Any) -> Data:
    """Read the user's data as the model sees it."""
    return model._encode(data)


def unfitted(model: Model[Data]) -> Model[Data]:
    """Drop the transforms that a fitted model took from its data."""
    return model._unfitted()


def revised(settings: _Settings, **changes: Any) -> _Settings:
    """Copy a model or an engine with changes. Unlike ``replace``, it suits any subclass."""
    changed = copy.copy(settings)
    vars(changed).update(changes)
    return changed
