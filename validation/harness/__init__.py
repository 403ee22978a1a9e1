"""What runs the scripts. Each module imports only from those above it.

groups    which scripts there are
reports   junit.xml, and each script's JSON
checks    the `Run` that a script is given: its seed, verdicts, numbers and figure
models    short forms of model files
judges    the checks of an ascent and of a rate region
runner    the scripts' execution
command   the command line

Importing this package needs only the standard library, and every script imports it first. So the
reports of an earlier run are withdrawn before an import can fail, or take time.
"""

import io
import sys
from pathlib import Path

from .command import begin, main
from .groups import FOLDER, SCRIPTS

__all__ = ["main"]

sys.path.append(str(FOLDER.parent))  # this clone's igref, unless one is installed

if isinstance(sys.stdout, io.TextIOWrapper):
    sys.stdout.reconfigure(errors="backslashreplace")  # not every log can take an η

if Path(sys.argv[0]).resolve() in [FOLDER / f"{name}.py" for name in SCRIPTS]:
    begin(alone=Path(sys.argv[0]).stem)
