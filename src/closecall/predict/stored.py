"""Learned models on disk: versioned JSON, checked when read, and never pickled."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from closecall.arrays import Floats, frozen
from closecall.errors import InputError
from closecall.formats.contents import inside
from closecall.formats.output import atomic
from closecall.formats.text import decode, read_bytes

VERSION = 1


def save(path: str | os.PathLike[str], kind: str, content: dict[str, Any]) -> None:
    """Write a model of this `kind`, whole or not at all. Arrays become lists."""
    whole = {"format": f"closecall {kind}", "version": VERSION} | content
    with atomic(Path(path)) as file:
        file.write(json.dumps(whole, default=np.ndarray.tolist, allow_nan=False).encode() + b"\n")


def opened(path: str | os.PathLike[str], kind: str) -> dict[str, Any]:
    """The content of a model of this `kind`."""
    with inside(path):
        text = decode(read_bytes(Path(path)))
        try:
            content = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"not valid JSON: {error}") from None
        if not isinstance(content, dict) or content.get("format") != f"closecall {kind}":
            raise InputError(f"this is no file of closecall's {kind}; `closecall learn` makes one")
        if content.get("version") != VERSION:
            raise InputError(f"its format is version {content.get('version')!r}; upgrade closecall")
    return content


def numbers(content: Any, name: str, *shape: int) -> Floats:
    """The finite array under `name`, of this `shape`, in which -1 is any length."""
    try:
        array = np.array(content[name], float)
    except (KeyError, TypeError, ValueError, OverflowError):
        array = np.full(1, np.nan)
    fits = array.ndim == len(shape) and all(
        n in (-1, m) for n, m in zip(shape, array.shape, strict=True)
    )
    if not fits or not (abs(array) < 1e15).all():
        raise InputError(f"{name} is missing or damaged; learn the model anew")
    return frozen(array)
