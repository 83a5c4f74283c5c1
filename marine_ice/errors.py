"""The error for input that cannot be used."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message is one line that names the cause."""


class TooLargeError(InputError):
    """A file is past a stated limit, so there is no use in looking at it again."""


def unknown(what: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the likeliest one meant."""
    known = list(known)
    by_case = [candidate for candidate in known if candidate.lower() == name.lower()]
    close = by_case or difflib.get_close_matches(name, known, n=1)
    hint = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known)}"
    return InputError(f"unknown {what} {name!r}; {hint}")
