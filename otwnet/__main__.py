"""`python -m otwnet`, the same as `otwnet`."""

import sys

from otwnet.commands import main

if __name__ == "__main__":
    sys.exit(main())
