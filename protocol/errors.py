"""The two ways a command can fail. Each message names the place, the cause and the mend."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The user's file, flag or command is wrong (exit code 2)."""


class RunError(RuntimeError):
    """The input was fine, but the run failed (exit code 1)."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """The tail of an error message: the nearest valid choice, or else the first few of them."""
    names = list(choices)
    by_folded = {name.casefold(): name for name in names}
    if near := get_close_matches(word.casefold(), by_folded, n=1, cutoff=0.7):
        return f"did you mean {by_folded[near[0]]}?"
    if not names:
        return "there are none to choose from"
    return "choose from " + ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
