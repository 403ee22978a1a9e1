"""Sampled truths on disk. An entry that cannot be trusted, read or written is only recomputed."""

import hashlib
import json
import logging
import os
import threading
from pathlib import Path
from typing import Any

import numpy as np

from ..._answer import Answer, like_params
from ..._model.files import plain, read_json, write_text

FORMAT = "igref-truth/1"
FIELDS = ("gradient", "error", "mi", "mi_error")

logger = logging.getLogger(__name__)
_writing = threading.Lock()  # A draft's name tells processes apart, but not their threads.


def read(key: str) -> Answer | None:
    path = _path(key)
    try:
        entry = read_json(path)
        truth = {field: entry[field] for field in FIELDS}
        if entry["format"] != FORMAT or entry["checksum"] != _checksum(key, truth):
            raise ValueError("its format or checksum is wrong")
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (OSError, ValueError, KeyError, TypeError) as fault:
        logger.warning("ignoring the cached truth %s: %s", path, fault)
        return None
    error = {"mi": truth["mi_error"], "gradient": _arrays(truth["error"])}
    return Answer(truth["mi"], _arrays(truth["gradient"]), error, method="sampling")


def write(key: str, answer: Answer) -> None:
    error = answer.error or {}
    values = [answer.gradient, error["gradient"], answer.mi, error["mi"]]
    truth = dict(zip(FIELDS, plain(values), strict=True))
    entry = {"format": FORMAT, "checksum": _checksum(key, truth), **truth}
    try:
        with _writing:
            write_text(_path(key), json.dumps(entry) + "\n")
    except OSError as fault:
        logger.warning("a truth was not cached (%s); set IGREF_CACHE to a writable folder", fault)


def _path(key: str) -> Path:
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = os.environ.get("IGREF_CACHE") or Path(user_cache, "igref")
    return Path(folder, f"{key}.json")


def _checksum(key: str, truth: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps([key, truth]).encode()).hexdigest()


def _arrays(lists: dict[str, Any]) -> dict[str, Any]:
    return like_params({name: np.array(value) for name, value in lists.items()})
