"""The same as `gnnpr evaluate`."""

import sys

from gnnpr.cli import main

if __name__ == "__main__":
    main(["evaluate", *sys.argv[1:]])
