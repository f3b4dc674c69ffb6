"""Makes SIGTERM act as Ctrl-C, and makes both wait while they would lose a finished fit.

Only the main thread receives signals, so elsewhere nothing here has any effect. A handler that the
user has installed stays in place.
"""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

_DEFAULTS: dict[int, Any] = {
    signal.SIGINT: signal.default_int_handler,
    signal.SIGTERM: signal.SIG_DFL,
}


@dataclass
class _Gate:
    held: bool = False
    waiting: bool = False  # a signal came while it was held

    def __call__(self, *_: object) -> None:
        if self.held and not self.waiting:
            self.waiting = True
            return
        self.waiting = False
        raise KeyboardInterrupt


_GATE = _Gate()


@contextmanager
def stops(*, held: bool) -> Iterator[None]:
    """Inside, either signal raises ``KeyboardInterrupt``.

    While they are ``held``, the first waits: until `answer` takes it, or else until they no longer
    are. A second is raised at once, so that the user can always get out.
    """
    if not _in_main_thread():
        yield
        return
    before = _GATE.held
    with ExitStack() as stack:
        for number, default in _DEFAULTS.items():
            if signal.getsignal(number) is default:
                stack.callback(signal.signal, number, signal.signal(number, _GATE))
        try:
            _set(held)
            yield
        finally:
            _set(before)


def hold() -> None:
    """Hold the signals for the rest of the enclosing `stops`, if there is one."""
    if _in_main_thread() and _GATE in map(signal.getsignal, _DEFAULTS):
        _GATE.held = True


def answer() -> bool:
    """Return whether a signal is waiting. The caller then acts on it, and it is not raised."""
    if not (_in_main_thread() and _GATE.waiting):
        return False
    _GATE.waiting = False
    return True


def _set(held: bool) -> None:
    _GATE.held = held
    if not held and answer():
        raise KeyboardInterrupt


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


class _Forking(threading.local):
    """Gives a forked worker the default handlers, since its pool relies on SIGTERM to end it.

    Python runs a handler only between two instructions, and forgets any signal that comes during a
    fork. A worker with our handler could so miss SIGTERM, and its pool would wait for it for ever.
    """

    def before(self) -> None:
        self._mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])

    def after(self) -> None:
        signal.pthread_sigmask(signal.SIG_SETMASK, self._mask)

    def in_child(self) -> None:
        _GATE.held = _GATE.waiting = False
        for number, default in _DEFAULTS.items():
            if signal.getsignal(number) is _GATE:
                signal.signal(number, default)
        self.after()


if hasattr(os, "register_at_fork"):  # Windows does not fork
    _FORK = _Forking()
    os.register_at_fork(
        before=_FORK.before, after_in_parent=_FORK.after, after_in_child=_FORK.in_child
    )
