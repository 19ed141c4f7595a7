"""The same as `gnnpr reproduce`."""

import sys

from gnnpr.cli import main

if __name__ == "__main__":
    main(["reproduce", *sys.argv[1:]])
