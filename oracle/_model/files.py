"""Reading and writing the JSON files, whichever editor or shell has saved them."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import ModelError

Array = NDArray[np.float64]

MAX_BYTES = 64 * 2**20
MAX_NESTING = 32
SINGLE_ROUNDING = 1e-6  # The relative rounding of a few steps of arithmetic in float32.


def decode(data: bytes, errors: str = "strict") -> str:
    """UTF-8, UTF-16 or UTF-32 text, with or without a byte-order mark."""
    return data.decode(json.detect_encoding(data), errors)


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    with open(path, "rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise ModelError(f"{path} is larger than the limit of {MAX_BYTES // 2**20} MiB")
    return data


def read_json(path: str | os.PathLike[str]) -> Any:
    try:
        return json.loads(decode(read_bytes(path)), object_pairs_hook=unique_keys)
    except UnicodeDecodeError:
        raise ModelError(f"{path} is neither UTF-8 nor UTF-16; save it as UTF-8") from None
    except RecursionError:
        raise ModelError(f"{path} is nested past the limit of {MAX_NESTING} levels") from None
    except json.JSONDecodeError as error:
        raise ModelError(f"{path} is not valid JSON: {error}") from None


def unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A JSON object as a dict. The standard reader would silently keep the last of two keys."""
    result: dict[str, Any] = {}
    for key, value in pairs:
        if key in result:
            raise ModelError(f"the key {key!r} appears twice in one object; keep one")
        result[key] = value
    return result


def check_nesting(value: Any, depth: int = 0) -> None:
    if depth > MAX_NESTING:
        raise ModelError(f"the model is nested past the limit of {MAX_NESTING} levels")
    for item in value.values() if isinstance(value, dict) else value:
        if isinstance(item, dict | list | tuple):
            check_nesting(item, depth + 1)


def numbers(value: Any, where: str) -> Array:
    """A finite real number, vector or matrix, as a read-only copy."""
    wrong = ModelError(f"{where} must be a number, a list of numbers or a list of equal rows")
    try:
        entries = np.array(value.tolist() if hasattr(value, "tolist") else value, dtype=object)
    except ValueError:
        raise wrong from None
    if entries.ndim > 2 or entries.size == 0:
        raise wrong
    for kind in set(map(type, entries.flat)):
        if issubclass(kind, complex | np.complexfloating):
            raise ModelError(
                f"{where} is complex; stack real and imaginary parts: a vector z as "
                "[Re z, Im z], a matrix H as [[Re H, -Im H], [Im H, Re H]]"
            )
        if kind is bool or not issubclass(kind, int | float | np.integer | np.floating):
            raise wrong
    if not all(abs(entry) < 1e300 for entry in entries.flat):
        raise ModelError(f"{where} holds NaN or infinity; every entry must be finite")
    array = entries.astype(float)
    array.flags.writeable = False
    return array


def parameters(raw: Mapping[str, Any]) -> dict[str, Array]:
    return {name: numbers(value, f"parameter {name!r}") for name, value in raw.items()}


def plain(value: Any) -> Any:
    """The same dicts and lists with every array turned into lists, ready for JSON."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write the whole file or nothing: a reader never meets half of it."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        draft.write_text(text, encoding="utf-8")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
