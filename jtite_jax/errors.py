"""The one exception and the one warning that users meet."""

import unicodedata
import warnings
from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A study, listing, folder or option that cannot be used. The message says where and why."""


class JtiteWarning(UserWarning):
    """The work was done, but something about it deserves a look."""


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, JtiteWarning, stacklevel=3)


def printable(text: str) -> str:
    """Control characters spelt out, so that users' text cannot steer a terminal."""
    hidden = ("Cc", "Cs", "Zl", "Zp")
    return "".join(repr(c)[1:-1] if unicodedata.category(c) in hidden else c for c in text)


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name."""
    names = list(known)
    close = get_close_matches(word.casefold(), [name.casefold() for name in names], n=1)
    if close:
        return f"did you mean '{next(name for name in names if name.casefold() == close[0])}'?"
    return "choose from: " + ", ".join(names[:40]) + (", ..." if len(names) > 40 else "")


def refuse(source: str, problems: list[str], most: int = 100) -> InputError:
    """One error for all the problems of a file."""
    lines = [printable(f"{source}: {problem}") for problem in problems[:most]]
    if len(problems) > most:
        lines.append(f"{source}: and {len(problems) - most} more problems")
    return InputError("\n".join(lines))


def whole_number(name: str, value: object, lowest: int, highest: int) -> int:
    """An argument that counts something."""
    number = None if isinstance(value, bool) else getattr(value, "__index__", lambda: None)()
    if number is None or not lowest <= number <= highest:
        raise InputError(f"{name} must be a whole number from {lowest} to {highest:,}, not {value}")
    return int(number)
