"""The conformance kit: is another implementation right, and if not, why not?

`check` judges a Python function on whole families of `cases`, and `judge` one answer. The
commands `igref check` and `igref export` do the same for a program in any language.
`assert_gradient` judges a gradient against a truth that the caller has, and `check_score` a score.
"""

from ._cases.families import cases
from ._cases.stages import staged_vectors
from ._commands.commands import add_commands
from ._judging.assertion import assert_gradient
from ._judging.check import check, judge
from ._scores.check import check_score

__all__ = [
    "add_commands",
    "assert_gradient",
    "cases",
    "check",
    "check_score",
    "judge",
    "staged_vectors",
]
