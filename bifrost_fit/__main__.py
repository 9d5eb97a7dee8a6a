"""``python -m bifrost_fit`` is ``bifrost-fit``."""

import sys

from bifrost_fit.cli import main

if __name__ == "__main__":
    sys.exit(main())
