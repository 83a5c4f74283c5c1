"""Keeping Ctrl-C from being lost.

Python raises it on whatever line runs. In a destructor it is then dropped, and in a callback it
reaches a C library, which reports an error of its own and leaves its objects locked.
"""

from __future__ import annotations

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any


@dataclass
class _State:
    is_watching: bool = False
    is_deferring: bool = False
    is_pending: bool = False


_state = _State()


def postpone() -> None:
    """Keep an interrupt that cannot be raised here for the next `check`."""
    _state.is_pending = True


def is_pending() -> bool:
    return _state.is_pending


def check() -> None:
    """Raise an interrupt that has come and has not ended the work yet."""
    if _state.is_pending:
        _state.is_pending = False
        raise KeyboardInterrupt


@contextmanager
def watched() -> Iterator[None]:
    """An interrupt within this ends it, at the latest when it ends anyway or with another error."""
    with ExitStack() as stack:
        if not _state.is_watching and threading.current_thread() is threading.main_thread():
            _watch(stack)
        try:
            yield
        except KeyboardInterrupt:
            _state.is_pending = False
            raise
        finally:
            check()


@contextmanager
def deferred() -> Iterator[None]:
    """Like `watched`, but a first signal waits for the end. A second does not."""
    with nullcontext() if _state.is_watching else watched():
        was_deferring, _state.is_deferring = _state.is_deferring, True
        try:
            yield
        finally:
            _state.is_deferring = was_deferring
            check()


def _watch(stack: ExitStack) -> None:
    report = sys.unraisablehook

    def on_unraisable(unraisable: Any) -> None:
        if issubclass(unraisable.exc_type, KeyboardInterrupt):
            postpone()
        else:
            report(unraisable)

    stack.callback(setattr, _state, "is_watching", False)
    stack.callback(setattr, sys, "unraisablehook", report)
    _state.is_watching, sys.unraisablehook = True, on_unraisable
    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) is signal.default_int_handler:
            stack.callback(signal.signal, number, signal.default_int_handler)
            signal.signal(number, _on_signal)


def _on_signal(*_: object) -> None:
    can_wait = _state.is_deferring and not _state.is_pending
    postpone()
    if not can_wait:
        raise KeyboardInterrupt
