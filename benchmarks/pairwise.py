"""A strong integer program for cut links, on HiGHS, for one control node and one resource a step.

After Hermans, Leus and Matuschke (2022): binaries order each pair of nodes, and each link pays for the share of utility
that is dark while it is repaired. Directed cuts tighten the relaxation before branching. Binaries for the links, or a
flow to each node in place of the cuts, make HiGHS slower.
"""

import math
import time
from itertools import combinations, permutations
from typing import NamedTuple

import highspy
import networkx as nx
import numpy as np

from gnnpr import Problem

_VIOLATED = 1e-6
_MOST_CYCLES_A_ROUND = 2000


class Answer(NamedTuple):
    lost: float
    bound: float
    seconds: float  # of processor time, in HiGHS alone: building the program and finding cuts are not counted


class PairwiseProgram:
    def __init__(self, problem: Problem) -> None:
        nodes = sorted(problem.nodes, key=lambda node: not node.control)
        number, self.size = {node.id: v for v, node in enumerate(nodes)}, len(nodes)
        self.utility = np.array([0] + [node.utility for node in nodes[1:]])
        ends = [(number[a], number[b], link.demand) for link in problem.links for a, b in permutations(link[:2])]
        self.work = {(a, b): work + nodes[b].demand for a, b, work in ends if b}
        self.highs, self.seconds, self.columns = highspy.Highs(), 0.0, 0
        for option, value in {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0, "mip_abs_gap": 0.99}.items():
            self.highs.setOptionValue(option, value)

        everything, others = float(self.utility.sum()), range(1, self.size)
        self.before = {pair: self._column(0) for pair in combinations(others, 2)}
        self.dark_at_arc = {arc: self._column(work * everything) for arc, work in self.work.items()}
        self.dark_at = {v: self._column(0) for v in others}
        share = self.utility / everything
        for v in others:
            entering = [arc for arc in self.work if arc[1] == v]
            later = {self.before[min(u, v), max(u, v)]: share[u] if u < v else -share[u] for u in others if u != v}
            self._row({self.dark_at[v]: 1} | later, share[: v + 1].sum(), share[: v + 1].sum())
            self._row({self.dark_at_arc[arc]: 1 for arc in entering} | {self.dark_at[v]: -1}, 0, 0)
        for (a, b), dark in self.dark_at_arc.items():
            if a:
                self._row({dark: 1, self.before[min(a, b), max(a, b)]: -1 if a < b else 1}, high=int(a > b))
        self.triples = np.array([[self.before[p] for p in combinations(trio, 2)] for trio in combinations(others, 3)])

    def solve(self, time_limit: float) -> Answer:
        lost, bound, everything = math.inf, 0.0, self.utility.sum()
        while self._run(time_limit):
            values = np.array(self.highs.getSolution().col_value)
            lost, bound = min(lost, self._rounded(values)), self.highs.getInfo().objective_function_value - everything
            cycle = abs(values[self.triples] @ [1, -1, 1] - 0.5)
            worst = np.argsort(-cycle)[: min(np.count_nonzero(cycle > 0.5 + _VIOLATED), _MOST_CYCLES_A_ROUND)]
            cuts = self._add_cuts(values)
            self._forbid_cycles(worst)
            if not cuts and not len(worst):
                self._forbid_cycles(np.arange(len(self.triples)))
                binaries = np.array(list(self.before.values()))
                self.highs.changeColsIntegrality(len(binaries), binaries, np.ones(len(binaries), np.uint8))
                self._run(time_limit)
                bound = max(bound, self.highs.getInfo().mip_dual_bound - everything)
                if self.highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible:
                    lost = min(lost, self._rounded(np.array(self.highs.getSolution().col_value)))
                break
        return Answer(lost, bound, self.seconds)

    def _run(self, time_limit: float) -> bool:
        started = time.process_time()
        self.highs.clearCallbacks()
        for callback in self.highs.cbSimplexInterrupt, self.highs.cbMipInterrupt:
            callback.subscribe(lambda event: event.interrupt(self.seconds + time.process_time() - started > time_limit))
        self.highs.run()
        self.seconds += time.process_time() - started
        return self.highs.getModelStatus() == highspy.HighsModelStatus.kOptimal

    def _add_cuts(self, values: np.ndarray) -> int:
        """What is dark when a node is repaired was dark when each set around it was entered."""
        support, added = nx.DiGraph(), 0
        support.add_nodes_from(range(self.size))
        for (a, b), column in self.dark_at_arc.items():
            if capacity := round(values[column] * 10**9):
                support.add_edge(a, b, capacity=capacity)
        for v, column in self.dark_at.items():
            flow, (_, inside) = nx.minimum_cut(support, 0, v)
            if flow / 10**9 < values[column] - _VIOLATED:
                entering = {y: 1 for (a, b), y in self.dark_at_arc.items() if b in inside and a not in inside}
                self._row(entering | {column: -1}, low=0)
                added += 1
        return added

    def _forbid_cycles(self, triples: np.ndarray) -> None:
        count, columns = len(triples), self.triples[triples].ravel()
        factors = np.tile([1.0, -1.0, 1.0], count)
        self.highs.addRows(count, np.zeros(count), np.ones(count), 3 * count, 3 * np.arange(count), columns, factors)

    def _rounded(self, values: np.ndarray) -> float:
        """The loss of the plan that takes the nodes in the order of a solution, as far as they can be reached."""
        offers, working, work, lost = {b: cost for (a, b), cost in self.work.items() if not a}, {0}, 0, 0
        while offers:
            v = max(offers, key=lambda node: values[self.dark_at[node]])
            work += offers.pop(v)
            lost += self.utility[v] * (work - 1)
            working.add(v)
            for (a, b), cost in self.work.items():
                if a == v and b not in working:
                    offers[b] = min(cost, offers.get(b, cost))
        return float(lost)

    def _column(self, cost: float) -> int:
        self.highs.addCol(cost, 0, 1, 0, [], [])
        self.columns += 1
        return self.columns - 1

    def _row(self, terms: dict[int, float], low: float = -math.inf, high: float = math.inf) -> None:
        self.highs.addRow(low, high, len(terms), list(terms), list(terms.values()))
