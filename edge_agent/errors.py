"""Errors that a user is meant to read. Anything else is a bug."""

import reprlib


class InputError(Exception):
    """A wrong file, argument or message. The text names the place, the value and the way out. Exit 2."""


class RunError(Exception):
    """The input was fine but the work failed: a busy port, a silent peer, a full disk. Exit 1."""


_BRIEF = reprlib.Repr()
_BRIEF.maxstring = _BRIEF.maxother = 60
_BRIEF.maxlevel = 3


def quoted(value: object) -> str:
    """A user's value as an error shows it: on one line, escaped and short."""
    return _BRIEF.repr(value)
