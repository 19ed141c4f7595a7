"""Nodes and links with their values checked, and their amounts made exact."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

from gnnpr.errors import InputError
from gnnpr.model.amounts import exact
from gnnpr.model.chances import checked_chance
from gnnpr.model.records import FUNCTION, INFRASTRUCTURE, LAYERS, Link, Node


def link_name(ends: Sequence[Hashable]) -> str:
    return f"the link {ends[0]!r} – {ends[1]!r}"


def checked_node(node: Node) -> Node:
    if node.layer is not None and node.layer not in LAYERS:
        raise InputError(f"node {node.id!r} has the layer {node.layer!r}; use {FUNCTION} or {INFRASTRUCTURE}.")
    if not isinstance(node, Node):
        node = Node(*(getattr(node, field) for field in Node._fields))
    if _is_count(node.utility) and _is_count(node.demand) and type(node.control) is bool and _is_plain_node(node):
        return node
    owner = f"node {node.id!r}"
    return node._replace(
        utility=exact(node.utility, f"the utility of {owner}"),
        control=bool(node.control),
        supply=_limit(node.supply, f"the supply of {owner}"),
        load=None if node.load is None else exact(node.load, f"the load of {owner}"),
        **_job(node, owner),
    )


def checked_links(links: Iterable[Link], nodes: Sequence[Node], number_of: Mapping[Hashable, int]) -> tuple[Link, ...]:
    """The links without self-loops."""
    kept = []
    for link in links:
        if link.source not in number_of or link.target not in number_of:
            end = link.target if link.source in number_of else link.source
            raise InputError(f"{link_name(link)} ends at {end!r}, which is not a node; add it or fix the link.")
        if not (_is_count(link.demand) and _is_plain_link(link)):
            link = link._replace(
                capacity=_limit(link.capacity, f"the capacity of {link_name(link)}"),
                reactance=_reactance(link),
                controllable=bool(link.controllable),
                **_job(link, link_name(link)),
            )
        if link.supporter is not None and (
            link.supporter not in link[:2] or len({nodes[number_of[end]].layer for end in link[:2]}) == 1
        ):
            raise InputError(
                f"{link_name(link)} has the supporter {link.supporter!r}; "
                "a supporter must be one end of a link between the two layers."
            )
        if link.source != link.target:
            kept.append(link)
    return tuple(kept)


def _is_count(value: object) -> bool:
    return type(value) is int and value >= 0


def _is_plain_node(node: Node) -> bool:
    """Most of a large network needs no conversion, and checking that is far quicker than copying it."""
    return node.supply is None and node.load is None and _is_plain_job(node)


def _is_plain_link(link: Link) -> bool:
    return link.capacity is None and link.reactance is None and link.controllable is False and _is_plain_job(link)


def _is_plain_job(item: Node | Link) -> bool:
    certain = type(item.chance) is int and item.chance == 1
    return certain and _is_count(item.not_before) and item.skill is None and item.crew is None


def _job(item: Node | Link, owner: str) -> dict[str, Any]:
    """The fields that describe a repair, which nodes and links share."""
    return {
        "demand": exact(item.demand, f"the demand of {owner}"),
        "chance": checked_chance(item.chance, f"the chance of {owner}"),
        "skill": None if item.skill is None else str(item.skill),
        "crew": None if item.crew is None else str(item.crew),
        "not_before": exact(item.not_before or 0, f"the earliest start of {owner}"),
    }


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
