"""A Q-network's greedy policy, played on many instances at once."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch

from gnnpr.learning.environment import Recovery
from gnnpr.learning.gnn import GnnQNetwork
from gnnpr.learning.q_network import QNetwork
from gnnpr.model.instance import Instance
from gnnpr.model.rules import Ints

_BATCH_NODES = 20_000  # bounds memory, and keeps a pass in the processor's cache
_PASSES = 800  # about the most that one instance gets
_FRONTIER_A_REPAIR = 12


@torch.inference_mode()
def greedy_orders(network: QNetwork, instances: Sequence[Instance]) -> list[Ints]:
    """The order that the network alone gives each instance."""
    network.eval()
    recoveries = [Recovery(instance) for instance in instances]
    for batch in _batches(recoveries):
        while batch := [recovery for recovery in batch if not recovery.done]:
            _advance(network, batch)
    return [np.array(recovery.order, np.int64) for recovery in recoveries]


def _advance(network: QNetwork, recoveries: list[Recovery]) -> None:
    """One decision in each recovery."""
    asked = []
    for recovery in recoveries:
        frontier = recovery.frontier()
        # A large network takes several repairs from one pass, as long as they are a small part of its frontier.
        repairs = min(-(-len(recovery.status) // _PASSES), len(frontier) // _FRONTIER_A_REPAIR)
        if len(frontier) == 1 and not network.one_step:
            recovery.repair(int(frontier[0]))
        elif repairs > 1 and isinstance(network, GnnQNetwork):
            _repair_best(network, recovery, repairs)
        else:
            asked.append(recovery)
    if asked:
        pairs = network.greedy(asked, [network.observe(recovery) for recovery in asked])
        for recovery, pair in zip(asked, pairs, strict=True):
            recovery.play(pair, network.one_step)


def _repair_best(network: GnnQNetwork, recovery: Recovery, repairs: int) -> None:
    view = network.observe(recovery)
    (terms,) = network.first_terms([view])
    for row in np.argsort(-terms, kind="stable")[:repairs]:
        recovery.repair(int(view.nodes[row]))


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
