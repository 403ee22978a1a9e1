"""Quoting for the shell that runs commands: cmd.exe on Windows, and a POSIX shell elsewhere."""

import shlex
import subprocess
import sys
from contextlib import suppress


def fill(command: str, path: str) -> str:
    """Put the path at each {} as literal text, whether or not the {} stands inside quotes."""
    append = _append_for_cmd if sys.platform == "win32" else _append_for_posix
    filled, *pieces = command.split("{}")
    for piece in pieces:
        filled = append(filled, path, piece)
    return filled


def join(words: list[str]) -> str:
    """A command line that gives a program these words."""
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)


def _append_for_posix(before: str, path: str, after: str) -> str:
    quote = _open_quote(before)
    return before + quote + shlex.quote(path) + quote + after


def _open_quote(text: str) -> str:
    for quote in ("", "'", '"'):
        with suppress(ValueError):
            shlex.split(text + quote)
            return quote
    return ""


def _append_for_cmd(before: str, path: str, after: str) -> str:
    """The command so far, with a path quoted for cmd.exe.

    There only " is a quote, and a backslash escapes nothing. No path holds a ".
    """
    if before.count('"') % 2:
        return before + path + after
    if before.endswith("'") and after.startswith("'"):  # They would become part of the name.
        before, after = before[:-1], after[1:]
    return f'{before}"{path}"{after}'
