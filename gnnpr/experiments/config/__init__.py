"""From a command line to a checked config, and from that to scenarios and agents."""
