"""Local search: good plans at any size, with no proof."""
