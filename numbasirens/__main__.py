"""`python -m numbasirens`."""

import sys

from numbasirens.cli import main

if __name__ == "__main__":
    sys.exit(main())
