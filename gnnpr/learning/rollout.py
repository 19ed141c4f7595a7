"""A Q-network's greedy policy, played on many instances at once."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch

from gnnpr.learning.env.recovery import FRONTIER, Recovery
from gnnpr.learning.features.view import observe
from gnnpr.learning.networks.gnn import GnnQNetwork
from gnnpr.learning.networks.q_network import QNetwork
from gnnpr.model.instance import Instance
from gnnpr.model.rules import Ints

_BATCH_NODES = 20_000  # bounds memory, and keeps a pass in the processor's cache
_LARGE = 1000  # nodes
_SHORTLIST = 24
_REPAIRS_A_SHORTLIST = 24
_MOST_PASSES = 4000
_MARGIN = 0.1  # of Q


@torch.inference_mode()
def greedy_orders(network: QNetwork, instances: Sequence[Instance]) -> list[Ints]:
    """The order that the network alone gives each instance."""
    network.eval()
    recoveries = [Recovery(instance) for instance in instances]
    if isinstance(network, GnnQNetwork):
        for recovery in recoveries:
            while len(recovery.status) > _LARGE and not recovery.done:
                _work_through_shortlist(network, recovery)
    for batch in _batches(recoveries):
        while batch := [recovery for recovery in batch if not recovery.done]:
            _advance(network, batch)
    return [np.array(recovery.order, np.int64) for recovery in recoveries]


def _advance(network: QNetwork, recoveries: list[Recovery]) -> None:
    """One decision in each recovery."""
    asked = []
    for recovery in recoveries:
        frontier = recovery.frontier()
        if len(frontier) == 1 and not network.one_step:
            recovery.repair(int(frontier[0]))
        else:
            asked.append(recovery)
    if asked:
        pairs = network.greedy(asked, [network.observe(recovery) for recovery in asked])
        for recovery, pair in zip(asked, pairs, strict=True):
            recovery.play(pair, network.one_step)


def _work_through_shortlist(network: GnnQNetwork, recovery: Recovery) -> None:
    """Rank a large network's whole frontier once, then for a few repairs only its best and what they open up.

    A pass gives all the repairs that the network rates as nearly its best. Taking more would interleave branches and
    put off the prize at the end of each, so that is done only as far as the number of passes demands.
    """
    fewest = -(-len(recovery.status) // _MOST_PASSES)
    until = recovery.repairs_left - _REPAIRS_A_SHORTLIST * fewest
    set_aside = np.zeros(len(recovery.status), dtype=bool)
    candidates, whole = recovery.frontier(), True
    while len(candidates) and recovery.repairs_left > until:
        if len(candidates) > 1:
            terms = network.first_terms(observe(recovery, candidates))
            candidates = candidates[np.argsort(-terms, kind="stable")]
            if whole:
                set_aside[candidates[_SHORTLIST * fewest :]], whole = True, False
            nearly_best = np.count_nonzero(terms >= terms.max() - _MARGIN)
            candidates = candidates[: max(fewest, min(nearly_best, len(terms) // 4))]
        for node in candidates.tolist():
            recovery.repair(node)
        candidates = np.flatnonzero((recovery.status == FRONTIER) & ~set_aside)


def _batches(recoveries: list[Recovery]) -> Iterator[list[Recovery]]:
    batch: list[Recovery] = []
    nodes = 0
    for recovery in recoveries:
        if batch and nodes + len(recovery.status) > _BATCH_NODES:
            yield batch
            batch, nodes = [], 0
        batch.append(recovery)
        nodes += len(recovery.status)
    yield batch
