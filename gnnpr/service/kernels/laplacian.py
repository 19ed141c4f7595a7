"""Angles from injections: a sparse factorisation of the susceptance matrix, by star-mesh transforms.

Eliminating a node joins its later neighbours to each other. The last node of an island has none left, and is the
island's reference.
"""

from typing import NamedTuple

import numpy as np

from gnnpr.compiling import subroutine
from gnnpr.model.restoration import Floats
from gnnpr.service.kernels.compact import Compact, Indices

SIDES = 4  # right-hand sides that are solved together, in little more time than one


class Laplacian(NamedTuple):
    starts: Indices  # of each node's entries
    later: Indices  # each entry's other node, in rising order
    entries: Indices  # of each circuit
    shares: Floats  # of a node's injection, the part that each entry passes on
    reactance: Floats  # from each node to its later neighbours together; 0 for a reference
    reference: Indices  # of each node's island
    angles: Floats  # a row for each node and a column for each side


def laplacian_of(network: Compact, later: list[list[int]]) -> Laplacian:
    size, counts = len(later), [len(others) for others in later]
    others = np.array([other for row in later for other in row], np.uint32)
    first, second = np.sort([network.tails, network.heads], axis=0).astype(np.int64)
    entries = np.searchsorted(np.repeat(np.arange(size), counts) * size + others, first * size + second)
    return Laplacian(
        np.cumsum([0, *counts]).astype(np.uint32),
        others,
        entries.astype(np.uint32),
        np.zeros(len(others)),
        np.zeros(size),
        np.zeros(size, np.uint32),
        np.zeros((size, SIDES)),
    )


@subroutine
def factorise(matrix: Laplacian, susceptance: Floats) -> bool:
    """Returns False if negative reactances cancel the others at some node."""
    starts, later, shares = matrix.starts, matrix.later, matrix.shares
    for entry in range(len(shares)):
        shares[entry] = 0.0
    for circuit in range(len(susceptance)):
        shares[matrix.entries[circuit]] += susceptance[circuit]
    for node in range(len(matrix.reactance)):
        total = largest = 0.0
        matrix.reference[node] = node
        for entry in range(starts[node], starts[node + 1]):
            total += shares[entry]
            largest = max(largest, abs(shares[entry]))
        if abs(total) < 1e-5 * largest:
            return False
        matrix.reactance[node] = reactance = 1 / total if largest else 0.0
        for entry in range(starts[node], starts[node + 1]):
            if shares[entry]:
                shares[entry] *= reactance
                matrix.reference[node] = later[entry]
                mesh = np.int64(starts[later[entry]])
                for other in range(entry + 1, starts[node + 1]):
                    while later[mesh] != later[other]:
                        mesh += 1
                    shares[mesh] += shares[entry] * shares[other]
    for node in range(len(matrix.reactance) - 1, -1, -1):
        matrix.reference[node] = matrix.reference[matrix.reference[node]]
    return True


@subroutine
def solve(matrix: Laplacian, island: Indices) -> None:
    """Turn the injections in `angles` into angles, for an island's nodes in rising order."""
    starts, later, shares, angles = matrix.starts, matrix.later, matrix.shares, matrix.angles
    for node in island:
        a, b, c, d = angles[node, 0], angles[node, 1], angles[node, 2], angles[node, 3]
        if a or b or c or d:
            for entry in range(starts[node], starts[node + 1]):
                other, share = later[entry], shares[entry]
                angles[other, 0] += share * a
                angles[other, 1] += share * b
                angles[other, 2] += share * c
                angles[other, 3] += share * d
    for position in range(len(island) - 1, -1, -1):
        node = island[position]
        own = matrix.reactance[node]
        a, b, c, d = own * angles[node, 0], own * angles[node, 1], own * angles[node, 2], own * angles[node, 3]
        for entry in range(starts[node], starts[node + 1]):
            other, share = later[entry], shares[entry]
            a += share * angles[other, 0]
            b += share * angles[other, 1]
            c += share * angles[other, 2]
            d += share * angles[other, 3]
        angles[node, 0], angles[node, 1], angles[node, 2], angles[node, 3] = a, b, c, d
