"""Hold igref against the oracle: run all scripts, or the groups and scripts that are named.

Exit 0 if every check passes, 1 if any falls short, and 2 for a wrong call.
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))  # as it is for a script that runs alone

from harness import main  # noqa: E402

if __name__ == "__main__":
    main()
