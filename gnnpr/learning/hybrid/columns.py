"""The names of the GNN's features, and the graph that carries them. Model files depend on both.

Amounts are in units of their mean over the nodes that are out, and losses in units of the state's loss scale. A
*density* is utility for each unit of work, and the *price* is the density of the best block that can be started.
"""

from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnnpr.model.rules import Ints

Float32Array = NDArray[np.float32]


class Own(IntEnum):
    """The columns that come first. Those before RATIO are raw: they only restate the scenario."""

    CANDIDATE = 0
    UNDAMAGED = auto()
    HOPS = auto()  # links from what works
    UTILITY = auto()
    DEMAND = auto()
    ENTRY = auto()  # the work of a candidate's link from what works, or else of the node's cheapest link
    HAS_LEFTOVERS = auto()  # 0 where every repair ends with its step, and then so are all columns about steps
    SUPPLY_NOW = auto()  # the work that is left of this step
    SUPPLY_NEXT = auto()
    SUPPLY_LATER = auto()
    RATIO = auto()  # its own density, against the price
    CHEAPER_ENTRY = auto()  # the work that a candidate saves if it waits for its cheapest link
    DEGREE = auto()
    PRICE = auto()
    NODES = auto()
    CANDIDATES = auto()
    ENDS_THIS_STEP = auto()
    LEFTOVER = auto()  # of the step in which a candidate ends


class InForest(IntEnum):
    """The columns that follow, once for each of FORESTS. A candidate is always entered from what works."""

    DENSITY = 0  # of its block, against the price
    LEAD = auto()  # the same against this forest's best, finely
    DENSITY_WITH_RIVALS = auto()  # if it also took the blocks next to it that have another parent
    BLOCK_WORK = auto()
    POSITION = auto()  # in the forest's order
    OTHER_PARENT = auto()  # a candidate that the forest reaches by a later, cheaper link
    UNLOCKS = auto()  # the loss saved if those blocks, opened by it, could come as early as their density says
    LAG = auto()  # how much more the forest's order loses than the best forest's
    RISE = auto()  # what that order loses more if the candidate goes first
    BLOCK_RISE = auto()  # if its block goes first
    PACKED_RISE = auto()  # if it goes first, and leftovers go to what fits them
    COST = auto()  # its least loss in this forest, above the least of any candidate in any forest


class Overall(IntEnum):
    """The columns that come last. Each is a candidate's least loss in any forest, above that of the best candidate."""

    LEAST_MOVED = 0  # if it or its block only moves to the head
    LEAST_REORDERED = auto()  # if the rest is re-parented and reordered behind it
    LEAST_COST = auto()  # in either way
    FINE_COST = auto()  # the same, for the closest calls


FORESTS = ("paths", "direct_paths", "rich_paths", "long_paths", "short_paths", "prim", "spliced")
NODE_FEATURES = (
    *(column.name.lower() for column in Own),
    *(f"{forest}_{column.name.lower()}" for forest in FORESTS for column in InForest),
    *(column.name.lower() for column in Overall),
)
RAW_FEATURES = NODE_FEATURES[: Own.RATIO]


class Observation(NamedTuple):
    """A graph with a row of features for each node. The rows that may come first in a pair lead."""

    features: Float32Array
    sources: NDArray[np.int32]  # the rows that send to row 0, then those that send to row 1, ...
    degrees: NDArray[np.int32]
    shares: Float32Array  # of the forests in which the receiver is the sender's parent
    nodes: Ints  # the instance's node for each row, or at least for the leading ones
    candidates: int  # the leading rows
