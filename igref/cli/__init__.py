"""The command line, and the reader of model files. Only this layer imports the oracle."""

from collections.abc import Sequence

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the `igref` command.

    Parameters
    ----------
    argv : list of str, optional
        The words after `igref`; by default the program's own.

    Returns
    -------
    int
        0 for success, 1 for a failed check, and 2 for a wrong call or bad input.

    Examples
    --------
    >>> from igref import cli
    >>> cli.main(["solve", "no such file.json"])
    2
    """
    from .commands import run  # imported here, so that `import igref` does not load the oracle

    return run(argv)
