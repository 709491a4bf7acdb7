"""``python -m trafficeq``."""

import sys

from trafficeq.cli import main

if __name__ == "__main__":
    sys.exit(main())
