"""The least loss, given lines that the waiting utility cannot fall below as work is done."""

from gnnpr.compiling import inline_subroutine, kernel
from gnnpr.model.rules import Ints, step_of
from gnnpr.solvers.connectivity.instance import Floats

LEVEL, PRICE, _START = range(3)  # the columns of a line: waiting utility ≥ level − price × further work


@kernel
def loss_above_lines(lines: Floats, work: int, arrived: Ints, rate: int) -> float:
    """The highest line, summed over the steps that end after `work` is done.

    The lines come by falling price, and the last is 0 everywhere. This overwrites them with their upper envelope. Any
    line holds in any step, so an error in where two cross can only lower the sum.
    """
    top = -1
    for line in range(len(lines)):
        level, price, start = lines[line, LEVEL], lines[line, PRICE], 0.0
        while top >= 0:
            higher, steeper = lines[top, LEVEL] - level, lines[top, PRICE] - price
            if higher > steeper * lines[top, _START]:
                start = higher / steeper if steeper > 0 else -1.0
                break
            top -= 1
        if start >= 0:
            top += 1
            lines[top, LEVEL], lines[top, PRICE], lines[top, _START] = level, price, start
    total, first = 0.0, step_of(work + 1, arrived, rate)
    for line in range(top):
        end = step_of(work + 1 + int(min(lines[line + 1, _START], 2.0**62 - work)), arrived, rate)
        total += lines[line, LEVEL] * (end - first) - lines[line, PRICE] * _work_beyond(arrived, rate, work, first, end)
        first = end
    return total


@inline_subroutine
def _work_beyond(arrived: Ints, rate: int, start: int, first: int, end: int) -> float:
    """The work that has arrived beyond `start`, summed over a range of steps."""
    listed, progress = len(arrived), 0.0
    for step in range(first, min(end, listed)):
        progress += arrived[step] - start
    if end > listed:
        first = max(first, listed)
        at_first = arrived[listed - 1] + (first - listed + 1) * rate - start
        progress += (end - first) * (at_first + (end - first - 1) * rate / 2)
    return progress
