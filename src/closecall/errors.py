"""How closecall reports what is wrong with its input."""

from collections.abc import Iterable


class InputError(ValueError):
    """A file, scene or setting cannot be used. The message names the place and the remedy."""


class InputWarning(UserWarning):
    """Input was accepted, but a part of it was derived, assumed or left out."""


def lacking_extra(extra: str, purpose: str) -> InputError:
    """The error for a `purpose` that needs packages which are not installed."""
    return InputError(
        f'{purpose} needs the extra "{extra}": in closecall\'s folder, run pip install ".[{extra}]"'
    )


def listing(names: Iterable[str], most: int = 8) -> str:
    """The first `most` of `names` for a message, with a count of the rest."""
    names = list(names)
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
