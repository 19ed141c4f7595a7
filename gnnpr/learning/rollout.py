"""A Q-network's greedy policy, played on many instances at once."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch

from gnnpr.learning.env.recovery import Recovery
from gnnpr.learning.networks.q_network import QNetwork
from gnnpr.model.problem import Problem
from gnnpr.model.rules import Ints
from gnnpr.solvers.instance import Instance, reduction_of

_BATCH_NODES = 5_000  # bounds memory, and keeps a pass in the processor's cache


def greedy_repairs(network: QNetwork, problems: Sequence[Problem]) -> list[Ints]:
    """The order of elements that the network alone gives each problem."""
    orders = _played(network, [network.new_recovery(problem) for problem in problems])
    return [reduction_of(problem).repairs(order) for problem, order in zip(problems, orders, strict=True)]


def greedy_orders(network: QNetwork, instances: Sequence[Instance]) -> list[Ints]:
    """The same for instances, and a network that reads only connectivity."""
    return _played(network, [network.recovery_type(instance) for instance in instances])


@torch.inference_mode()
def _played(network: QNetwork, recoveries: list[Recovery]) -> list[Ints]:
    network.eval()
    for recovery in recoveries:
        network.play_large(recovery)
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
