"""Reading what another implementation said. Any fault in it is a `BadReply`, never a crash."""

import difflib
import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._answer import FORMAT, Answer
from ..._model.errors import ModelError
from ..._model.files import Array, numbers, unique_keys

ANSWER_KEYS = ("mi", "gradient", "unsupported")  # An answer has at least one of these.
KEYS = (*ANSWER_KEYS, "error", "format")
ANSWER_KEY = re.compile("|".join(f'"{key}"' for key in ANSWER_KEYS))
OBJECT_START = re.compile(r'(?P<of_error>"error"\s*:\s*)?(?:^|[\r\n])[ \t]*\{(?=\s*")')
MOST_OBJECTS = 1000  # Only the last so many are tried, which bounds the time on a long log.


class BadReply(Exception):
    """The implementation gave no usable answer. The message is the reason for the verdict."""


def find_answer(text: str) -> Any:
    """The last JSON object that starts a line and has an answer's keys. The rest is log.

    An object inside an answer is a part of it, though it may start a line and have those keys too.
    """
    decoder = json.JSONDecoder(object_pairs_hook=unique_keys)
    starts = [match.end() - 1 for match in OBJECT_START.finditer(text) if not match["of_error"]]
    answer, other, fault, answer_end = None, None, "", 0
    for start in starts[-MOST_OBJECTS:]:
        if start < answer_end:
            continue
        try:
            found, end = decoder.raw_decode(text, start)
        except (ValueError, RecursionError) as error:
            if ANSWER_KEY.search(text, start):
                fault = f"the answer is not valid JSON: {error}"
            continue
        if found.keys() & ANSWER_KEYS:
            answer, fault, answer_end = found, "", end
        else:
            other = found
    if fault or not (answer or other):
        raise BadReply(fault or f"no JSON answer in the output{last_line(text)}")
    return answer or other  # `fields` will say what the other one lacks.


def last_line(text: str) -> str:
    lines = text.strip().splitlines()
    return f"; its last line: {lines[-1][:200]}" if lines else ""


def fields(reply: Any) -> dict[str, Any]:
    """The reply as a dict with at least one of mi, gradient and unsupported."""
    if isinstance(reply, Answer):
        reply = {key: value for key, value in vars(reply).items() if value is not None}
    if not isinstance(reply, Mapping):
        raise BadReply(f"the answer is a {type(reply).__name__}, not an object with 'gradient'")
    has_gradient, reply = "gradient" in reply, _unboxed(reply)
    if has_gradient:
        reply.setdefault("gradient", {})  # A model without parameters has an empty gradient.
    if isinstance(reply.get("error"), Mapping):
        reply["error"] = _unboxed(reply["error"])
    if reply.get("format", FORMAT) != FORMAT:
        raise BadReply(f"the answer's format is {reply['format']!r}; expected {FORMAT!r}")
    missing = [key for key in KEYS if key not in reply]
    for key in reply.keys() - set(KEYS):  # Extra keys are welcome, but a typo would skip a check.
        if close := difflib.get_close_matches(str(key).lower(), missing, n=1, cutoff=0.65):
            raise BadReply(f"the answer has the key {key!r}; did you mean {close[0]!r}?")
    if not reply.keys() & ANSWER_KEYS:
        said = f"; its error: {reply['error']}" if isinstance(reply.get("error"), str) else ""
        raise BadReply(f"the answer has none of 'mi', 'gradient' and 'unsupported'{said}")
    return reply


def _unboxed(reply: Mapping[str, Any]) -> dict[str, Any]:
    """R writes a lone value as a list of one. For no value it writes {}, and MATLAB writes []."""
    result: dict[str, Any] = {}
    for key, value in reply.items():
        if isinstance(value, list) and len(value) == 1 and isinstance(value[0], str | dict):
            result[key] = value[0]
        elif not isinstance(value, list | dict) or value:
            result[key] = value
    return result


def flatten(value: Any, like: Any, where: str) -> Array:
    """The `entries` of a value from outside, which must have the form of `like`."""
    if isinstance(like, dict):
        if not isinstance(value, Mapping):
            raise BadReply(f"{where} must be an object with an entry for each parameter")
        if missing := [name for name in like if name not in value]:
            raise BadReply(f"{where} lacks the parameter {missing[0]!r}")
        if extra := [name for name in value if name not in like]:
            raise BadReply(f"{where} has the unknown parameter {extra[0]!r}")
        parts = [flatten(value[name], like[name], f"{where} of {name!r}") for name in like]
        return np.concatenate([np.empty(0), *parts])
    if value is None:
        raise BadReply(f"{where} is null, which is how some languages write NaN")
    try:
        array = numbers(value, where)
    except ModelError as error:
        raise BadReply(str(error)) from None
    # Axes of length one do not change the order of the entries: MATLAB drops them, R adds them.
    if array.squeeze().shape != np.squeeze(like).shape:
        hint = ", as a list of rows" if np.ndim(like) == 2 else ""
        raise BadReply(f"{where} has shape {array.shape}; expected {np.shape(like)}{hint}")
    return array.ravel()
