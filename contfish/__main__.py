"""`python -m contfish`."""

import sys

from contfish.cli import main

if __name__ == "__main__":
    sys.exit(main())
