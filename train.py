"""The same as `otwnet train`. Try `python train.py --help`."""

import sys

from otwnet.commands import main

if __name__ == "__main__":
    sys.argv.insert(1, "train")
    sys.exit(main())
