"""Users' text made harmless for a terminal, and numbers as people read them."""

import re

# Control characters, line separators, the marks that reverse the direction of text, and halves of surrogate pairs.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """The text with control characters written out, as in `\\x1b`."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def number(value: int | float) -> str:
    """With three decimals at most, or four digits below 1. CSV and JSON keep every digit."""
    if isinstance(value, int):
        return f"{value:,}"
    if value >= 1e12:  # a float's decimals are noise by now
        return f"{value:,.0f}"
    return f"{value:.4g}" if value < 1 else f"{value:,.3f}".rstrip("0").rstrip(".")


def counted(count: float, noun: str) -> str:
    return f"{number(count)} {noun}{'' if count == 1 else 's'}"
