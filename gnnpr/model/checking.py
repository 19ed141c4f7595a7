"""Nodes and links with their values checked, and their amounts made exact."""

import math
from array import array
from collections.abc import Hashable, Iterable, Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from gnnpr.errors import InputError
from gnnpr.model.amounts import exact
from gnnpr.model.chances import checked_chance
from gnnpr.model.records import FUNCTION, INFRASTRUCTURE, LAYERS, Link, Node
from gnnpr.model.rules import Ints


def link_name(ends: Sequence[Hashable]) -> str:
    return f"the link {ends[0]!r} – {ends[1]!r}"


def checked_node(node: Node) -> Node:
    if node.layer is not None and node.layer not in LAYERS:
        raise InputError(f"node {node.id!r} has the layer {node.layer!r}; use {FUNCTION} or {INFRASTRUCTURE}.")
    whole = type(node.utility) is int and node.utility >= 0 and type(node.control) is bool
    if whole and node.supply is node.load is None and _is_plain_job(node):
        return node
    owner = f"node {node.id!r}"
    return node._replace(
        utility=exact(node.utility, f"the utility of {owner}"),
        control=bool(node.control),
        supply=_limit(node.supply, f"the supply of {owner}"),
        load=None if node.load is None else exact(node.load, f"the load of {owner}"),
        **_job(node, owner),
    )


def checked_links(
    links: Iterable[Link], nodes: Sequence[Node], number_of: Mapping[Hashable, int]
) -> tuple[tuple[Link, ...], Ints]:
    """The links without self-loops, and a row for each with the numbers of its two ends."""
    kept, ends = [], array("q")
    for link in links:
        source, target = number_of.get(link.source), number_of.get(link.target)
        if source is None or target is None:
            end = link.source if source is None else link.target
            raise InputError(f"{link_name(link)} ends at {end!r}, which is not a node; add it or fix the link.")
        if not (
            link.capacity is link.reactance is None
            and link.controllable is link.one_way is False
            and _is_plain_job(link)
        ):
            link = link._replace(
                capacity=_limit(link.capacity, f"the capacity of {link_name(link)}"),
                reactance=_reactance(link),
                controllable=bool(link.controllable),
                one_way=bool(link.one_way),
                **_job(link, link_name(link)),
            )
        if link.supporter is not None and (
            link.supporter not in link[:2] or nodes[source].layer == nodes[target].layer
        ):
            raise InputError(
                f"{link_name(link)} has the supporter {link.supporter!r}; "
                "a supporter must be one end of a link between the two layers."
            )
        if source != target:
            kept.append(link)
            ends.append(source)
            ends.append(target)
    return tuple(kept), np.array(ends, np.int64).reshape(-1, 2)


def _is_plain_job(item: Node | Link) -> bool:
    """Most of a large network needs no conversion, and checking that is far quicker than copying it."""
    demand, chance, not_before = item.demand, item.chance, item.not_before
    whole = type(demand) is type(chance) is type(not_before) is int
    return whole and demand >= 0 and chance == 1 and not not_before and item.skill is item.crew is None


def _job(item: Node | Link, owner: str) -> dict[str, Any]:
    """The fields that describe a repair, which nodes and links share."""
    return {
        "demand": exact(item.demand, f"the demand of {owner}"),
        "chance": checked_chance(item.chance, f"the chance of {owner}"),
        "skill": _skill(item.skill),
        "crew": None if item.crew is None else str(item.crew),
        "not_before": exact(item.not_before or 0, f"the earliest start of {owner}"),
    }


def _skill(given: object) -> str | tuple[str, ...] | None:
    if not isinstance(given, list | tuple | set | frozenset):
        return None if given is None else str(given)
    skills = tuple(sorted(set(map(str, given))))
    return skills[0] if len(skills) == 1 else skills or None


def _limit(value: object, what: str) -> Any:
    return None if value is None or value == math.inf else exact(value, what)


def _reactance(link: Link) -> float | None:
    """It may be negative, as a series capacitor's is."""
    value = link.reactance
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real | Decimal) or not math.isfinite(value):
        raise InputError(f"the reactance of {link_name(link)} is {value!r}; it must be a finite number.")
    return float(value)
