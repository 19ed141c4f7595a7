"""The residual graph of a recovery under known damage, which both GNNs and their teachers work on."""
