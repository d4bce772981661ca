"""`python scripts/soak`"""

import sys
from pathlib import Path

if __name__ == "__main__":
    # Python put this folder on the path, but the harness and the tests' peers are imported from the root.
    sys.path[0] = str(Path(__file__).resolve().parents[2])

    from scripts.soak.cli import main

    sys.exit(main())
