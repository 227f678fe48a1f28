"""The errors that reach users. Each message is one line that names the cause and the cure."""

import difflib
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class VldpdError(Exception):
    """Base of every error that vldpd raises on purpose."""


class InputError(VldpdError, ValueError):
    """A file, setting or argument that cannot be used. The command line exits with status 2."""


class CheckError(VldpdError):
    """A check failed or a target was missed. The command line exits with status 1."""


class VldpdWarning(UserWarning):
    """The work went on, but its result is doubtful."""


def suggestion(wrong: str, choices: Iterable[str]) -> str:
    """Advice for a misspelt name: the nearest of `choices`, or a list of them all."""
    names = list(choices)
    near = difflib.get_close_matches(wrong.lower(), names, n=1)
    return f"did you mean {near[0]!r}?" if near else f"choose from {', '.join(names)}"


def escaped(text: str) -> str:
    """Text that UTF-8 can hold: each byte of a file's name that was not UTF-8 becomes %XX."""
    return re.sub("[\udc80-\udcff]", lambda found: f"%{ord(found[0]) & 0xFF:X}", text)


def unescaped(name: str) -> str:
    return re.sub("%([89A-F][0-9A-F])", lambda found: chr(0xDC00 + int(found[1], 16)), name)


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the file's name in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
