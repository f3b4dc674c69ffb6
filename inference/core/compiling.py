"""The one way in which hot loops are compiled."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Literal

from numba import njit
from numba.core import event
from numba.core.compiler import Compiler

from inference.core.caching import ForgivingCache
from inference.core.fingerprint import fingerprint

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
_OPTIONS["no_cfunc_wrapper"] = True
_BARE: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
_ENTRIES: set[Any] = set()


Role = Literal["entry", "part", "inline", "once", "blas", "sum"]


def compiled(role: Role) -> Callable[[Any], Any]:
    """Compile a function with Numba, on its first use.

    Python calls an "entry", which is cached on disk wherever a folder can be written. Only
    compiled code calls a "part", or an "inline" one. None can allocate: without Numba's runtime,
    calls count no references to their arrays. Only a "blas" part has it, as ``np.dot`` needs it.
    A part that is called "once" is pasted into its caller, which spares compiling it on its own.
    A "sum" is a part whose additions may be reordered, so that its total can be vectorised.
    """

    def decorate(function: Any) -> Any:
        if role != "entry":
            options: Any = _BARE | {"forceinline": role == "inline", "_nrt": role == "blas"}
            options["inline"] = "always" if role == "once" else "never"
            options["fastmath"] = {"contract", "reassoc"} if role == "sum" else {"contract"}
            return njit(function, **options)
        # Numba's cache watches only the entry's own file, but is named after the function.
        function.__qualname__ += "_" + fingerprint(function.__module__)
        options = _OPTIONS | {"nogil": True, "pipeline_class": _SelfContained}
        entry = njit(function, **options)
        with suppress(RuntimeError):  # no folder for a cache can be written: `_Announcer` says so
            entry._cache = ForgivingCache(function)
        _ENTRIES.add(entry)
        return entry

    return decorate


class _SelfContained(Compiler):
    """Makes an entry call its own copies of its parts, as it does when it comes from the cache.

    A fresh compile would call the originals, which are optimised differently and round differently.
    """

    def compile_extra(self, function: Any) -> Any:
        library = self.state.targetctx.codegen().create_library(function.__qualname__)
        library.enable_object_caching()

        def finish() -> None:
            for part in library.get_defined_functions():
                if part.linkage.name == "linkonce_odr":
                    part.linkage = "internal"
            type(library)._finalize_final_module(library)

        library._finalize_final_module, self.state.library = finish, library
        return super().compile_extra(function)


class _Announcer(event.Listener):
    announced = False

    def on_start(self, started: event.Event) -> None:
        if started.data["dispatcher"] in _ENTRIES and not self.announced:
            self.announced, kept = True, started.data["dispatcher"].stats.cache_path
            later = (
                "Later runs reuse it." if kept else "Set NUMBA_CACHE_DIR to a folder to keep it."
            )
            logging.getLogger("inference").warning("Compiling for this machine. %s", later)

    def on_end(self, _: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())
