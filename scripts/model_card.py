"""Make the table and the plot of docs/model-card.md."""

import sys

from gnnpr.cli import guard
from gnnpr.experiments.model_card import main

if __name__ == "__main__":
    guard(lambda: main(sys.argv[1:]))
