"""Which layers of a SumMaxEncoder sweep, and how. It loads no torch."""

from collections.abc import Sequence

from gnnpr.errors import InputError

INWARD, OUTWARD, ATTENTION = SWEEPS = ("inward", "outward", "attention")
SHARPNESS = 3.0  # of attention's logits, so that it soon learns to choose


def sweep_of_each_layer(layers: int, sweeps: Sequence[str] | bool = SWEEPS) -> list[str | None]:
    """Every other layer takes the next of `sweeps`, and the rest have None. Raises InputError for an unknown one."""
    if isinstance(sweeps, bool):
        sweeps = SWEEPS if sweeps else ()
    if not isinstance(sweeps, list | tuple) or any(sweep not in SWEEPS for sweep in sweeps):
        raise InputError(f"the encoder's sweeps is {sweeps!r}; it must list some of {', '.join(SWEEPS)}.")
    return [sweeps[layer // 2 % len(sweeps)] if sweeps and layer % 2 == 0 else None for layer in range(layers)]
