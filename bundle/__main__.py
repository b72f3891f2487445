"""`python -m bundle` is the `proxbundle` command."""

import sys

from bundle.cli import main

if __name__ == "__main__":
    sys.exit(main())
