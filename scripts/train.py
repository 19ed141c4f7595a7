"""The same as `gnnpr train`."""

import sys

from gnnpr.cli import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
