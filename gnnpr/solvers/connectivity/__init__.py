"""Fast specialists for the rule `connected`, with one pool of resources or with like crews."""
