"""The traffic that a backbone carries between its sites, and the functions that they host."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from gnnpr.errors import InputError, did_you_mean
from gnnpr.model.amounts import exact, plain
from gnnpr.model.records import Node


class Flow(NamedTuple):
    """Traffic in one direction between two sites.

    Args:
        source: the id of the node where it begins.
        target: the id of the node where it ends.
        amount: how much there is, in the unit of the links' capacities.
        chain: the functions that it must pass, in order, each at a node that `hosts` it.
    """

    source: Hashable
    target: Hashable
    amount: float
    chain: tuple[str, ...] = ()


def looks_like_traffic(value: object) -> bool:
    """A graph's attribute of that name may mean something else, such as a number of vehicles."""
    return isinstance(value, list | tuple) and any(isinstance(flow, Mapping | tuple | list) for flow in value[:1])


def checked_traffic(traffic: Iterable[Any] | None, nodes: Sequence[Node]) -> tuple[Flow, ...]:
    """From flows, or tuples or mappings of their fields. Raises InputError, with its number, for a bad one."""
    ids, hosted = {node.id for node in nodes}, {name for node in nodes for name in functions(node.hosts)}
    flows = []
    for number, given in enumerate(traffic or (), 1):
        try:
            source, target, amount, chain = as_flow(given)
            for site in {source, target} - ids:
                raise InputError(f"{site!r} is not a node of the network; ids keep their type.")
            if type(amount) is not float or not 0 <= amount < math.inf:  # a full matrix is too large for exact amounts
                amount = plain(exact(amount, "the amount"))
            flows.append(Flow(source, target, amount, hosted_chain(chain, hosted)))
        except (InputError, TypeError) as error:
            fault = error if isinstance(error, InputError) else "it needs a source, a target and an amount."
            raise InputError(f"flow {number} of the traffic: {fault}") from error
    return tuple(flows)


def as_flow(given: Any) -> Flow:
    return Flow(**given) if isinstance(given, Mapping) else Flow(*given)


def hosted_chain(chain: Any, hosted: set[str]) -> tuple[str, ...]:
    """Raises InputError for a function that is not `hosted`."""
    for name in (names := functions(chain)):
        if name not in hosted:
            hint = did_you_mean(name, hosted) or " List it under `hosts` of a node."
            raise InputError(f"no node hosts the function {name!r}.{hint}")
    return names


def functions(given: Any) -> tuple[str, ...]:
    """From None, one name or several."""
    return (given,) if given and isinstance(given, str) else tuple(map(str, given or ()))


def as_sites(nodes: Sequence[Node], traffic: Sequence[Flow]) -> tuple[Node, ...]:
    """Each node's utility becomes half of the traffic that begins or ends at it, so that together they have it all."""
    if not traffic:
        raise InputError("the service traffic needs the traffic between the sites; give it with --traffic (traffic=).")
    ending: dict[Hashable, float] = defaultdict(int)
    for source, target, amount, _ in traffic:
        ending[source] += amount
        ending[target] += amount
    halves = (exact(float(f"{ending[node.id] / 2:.12g}"), "the traffic") for node in nodes)
    return tuple(
        node._replace(utility=half, hosts=functions(node.hosts)) for node, half in zip(nodes, halves, strict=True)
    )
