"""The kernel of the search: simulated annealing over orders, which stops whenever it needs a state simulated.

So one kernel serves a compiled simulator, EPANET and a function of the user's alike.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gnnpr.compiling import kernel, subroutine
from gnnpr.model.restoration import Floats
from gnnpr.model.rules import Ints
from gnnpr.service.kernels.simulator import DcSimulator, FlowSimulator, simulate_dc, simulate_flow
from gnnpr.service.network import Flags
from gnnpr.service.simulated import TOLERANCE
from gnnpr.solvers.general.layout import Layout
from gnnpr.solvers.general.moves import Move, propose
from gnnpr.solvers.general.tracks import Memo, Timing, Track, copy_track, estimate, lay_out

ITERATIONS, PHASE, ASKED, USEFUL = range(4)  # in `counters`; an iteration is a move or a simulation
FULL, TEMPERATURE, LOST, LEAST_LOST, ACCEPTABLE, STEPS_A_JOB = range(6)  # in `figures`
IDLE, NEW_ORDER, JUDGING = range(3)  # phases


class Chain(NamedTuple):
    timing: Timing
    layout: Layout
    move: Move
    memo: Memo
    current: Track
    trial: Track
    best: Track
    moments: Ints  # of each job in `current`
    failed: Flags  # the state to simulate
    counters: Ints
    figures: Floats


@kernel
def advance(chain: Chain, answer: float, rng: Generator) -> bool:
    """Take in what `chain.failed` serves, unless it is NaN. Returns True with the next state, or False at the limit."""
    counters, figures, trial = chain.counters, chain.figures, chain.trial
    if not np.isnan(answer):
        moment = counters[ASKED]
        slot = trial.keys[moment] & (len(chain.memo.keys) - 1)
        trial.served[moment], trial.known[moment] = answer, True
        chain.memo.keys[slot], chain.memo.served[slot] = trial.keys[moment], answer
    while counters[ITERATIONS] > 0:
        if counters[PHASE] == IDLE:
            if figures[TEMPERATURE] < 0:  # only the first order's loss is wanted
                break
            counters[ITERATIONS] -= 1
            _try_a_move(chain, rng)
            continue
        if counters[PHASE] == NEW_ORDER:
            lay_out(chain.timing, chain.memo, chain.current, trial)
            counters[PHASE] = JUDGING
        lost, moment = estimate(chain.current, trial, chain.moments, figures[FULL], figures[LOST] == np.inf)
        if lost > figures[ACCEPTABLE]:
            counters[PHASE] = IDLE
        elif moment < 0:
            _accept(chain, lost)
        else:
            for later in range(1, len(trial.finished)):
                chain.failed[trial.finished[later]] = later > moment
            counters[ASKED] = moment
            counters[ITERATIONS] -= 1
            return True
    return False


@kernel
def advance_under_flow(chain: Chain, simulator: FlowSimulator, answer: float, rng: Generator) -> bool:
    while advance(chain, answer, rng):
        answer = simulate_flow(simulator, chain.failed)
    return False


@kernel
def advance_under_dc(chain: Chain, simulator: DcSimulator, answer: float, rng: Generator) -> bool:
    """As `advance`, but it asks only for a state that the compiled simulator cannot vouch for."""
    while advance(chain, answer, rng):
        answer = simulate_dc(simulator, chain.failed)
        if np.isnan(answer):
            return True
    return False


@subroutine
def _try_a_move(chain: Chain, rng: Generator) -> None:
    """Moves go mostly where much is still lacking, and are hotter there."""
    current, figures, useful = chain.current, chain.figures, chain.counters[USEFUL]
    fixed, at_first = len(chain.timing.in_hand), max(figures[FULL] - current.served[0], 0.0)
    at, lacking = fixed, 0.0
    for _ in range(8):
        at = fixed + int(rng.random() * (useful - fixed))
        lacking = min(max(figures[FULL] - current.served[at], 0.0), at_first)
        if rng.random() ** 2 * at_first < lacking:
            break
    if propose(chain.layout, chain.move, current.order, chain.trial.order, at, useful, rng):
        temperature = figures[TEMPERATURE] * lacking * figures[STEPS_A_JOB]
        figures[ACCEPTABLE] = figures[LOST] - temperature * np.log(1 - rng.random())
        chain.counters[PHASE] = NEW_ORDER


@subroutine
def _accept(chain: Chain, lost: float) -> None:
    current, figures = chain.current, chain.figures
    copy_track(chain.trial, current)
    count, enough, steps = len(current.order), figures[FULL] - TOLERANCE * abs(figures[FULL]), 0
    useful = count
    for moment in range(count, 0, -1):
        chain.move.positions[current.order[moment - 1]], chain.moments[current.finished[moment]] = moment - 1, moment
        steps += current.steps[moment - 1]
        if current.served[moment] >= enough and current.known[moment]:
            useful = moment
    chain.counters[USEFUL] = min(max(useful + len(chain.timing.joining) - 1, len(chain.timing.in_hand) + 1), count)
    chain.counters[PHASE], figures[LOST], figures[STEPS_A_JOB] = IDLE, lost, steps / count
    if lost < figures[LEAST_LOST]:
        figures[LEAST_LOST] = lost
        copy_track(current, chain.best)
