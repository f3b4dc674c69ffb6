"""Numba's cache of compiled code, made so that no fault of its files can stop a fit."""

import hashlib
import logging
import pickle
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

_LOG = logging.getLogger("inference")


class ForgivingCache(FunctionCache):
    """Compiles again what it cannot read, and goes on without what it cannot write."""

    _told = False

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _CheckedFile

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception as error:  # unpickling a damaged file can raise anything
            self._tell("Some compiled code cannot be read, and is compiled again", error)
            try:
                self.flush()
            except OSError:
                self.disable()
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        try:
            super().save_overload(signature, data)
        except OSError as error:
            advice = "Set NUMBA_CACHE_DIR to a folder that can be written"
            self._tell(f"Compiled code cannot be kept. {advice}", error)

    def _tell(self, message: str, error: Exception) -> None:
        if not ForgivingCache._told:
            ForgivingCache._told = True
            _LOG.warning("%s (%s in %s).", message, type(error).__name__, self.cache_path)


class _CheckedFile(IndexDataCacheFile):
    """Keeps a digest with the machine code, since running a damaged copy would end the process."""

    def _save_data(self, name: str, data: Any) -> None:
        contents = self._dump(data)
        with self._open_for_write(self._data_path(name)) as file:
            file.write(hashlib.sha256(contents).digest() + contents)

    def _load_data(self, name: str) -> Any:
        whole = Path(self._data_path(name)).read_bytes()
        if hashlib.sha256(whole[32:]).digest() != whole[:32]:
            raise pickle.UnpicklingError("wrong digest")
        return pickle.loads(whole[32:])
