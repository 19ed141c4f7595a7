"""What the advisor sees of a dark node, in units that suit a network of any size."""

import numpy as np
from numpy.typing import NDArray

from gnnpr.compiling import compiled, inline_kernel, kernel
from gnnpr.learning.unseen.messages import LIMITS, PRICES, messages
from gnnpr.model.rules import Ints
from gnnpr.solvers.unseen.dark import BANDS, Dark, Prices
from gnnpr.solvers.unseen.forest import LINK_CHANCE, LINK_WORK, own_index, parent_of
from gnnpr.solvers.unseen.outage import Floats
from gnnpr.solvers.unseen.studies import Study

Singles = NDArray[np.float32]
# In the order in which `describe` writes them. Work is in a typical node's, and prices are in the highest index.
FEATURES = (
    *("searched", "size", "mean_price", "link_work"),  # of the whole state
    *("listed", "has_entry", "in_sight", "is_root", "degree"),
    *("utility", "work", "chance", "entry", "tree_link_work", "tree_link_chance"),
    *("branch_utility", "branch_free", "branch_profit", "branch_index", "path_index", "turn"),
    *("no_early_way", "no_late_way", "early_saving", "late_saving", "least_way"),
    *(f"profit_{k}" for k in range(len(PRICES))),
    *(f"alone_{k}" for k in range(len(LIMITS))),
    *("entry_index", "claim_index", "plain_regret", "regret", "fine_regret", "waste"),
)
SEARCHED, REGRET = FEATURES.index("searched"), FEATURES.index("regret")


@compiled
def regret_unit(prices: Prices, forest: Floats) -> float:
    """Between a swap of two repairs, which does not grow with the network, and wasted work, which delays all of it."""
    return prices.utility * prices.work * (len(forest) - 1) ** 0.5


@compiled
def describe(study: Study, searched: bool, nodes: Ints, features: Singles) -> None:
    """Write a row of `features`, which start at 0, for each of the dark `nodes`. The shortlist must come first."""
    dark, prices, forest, ahead = study
    size, listed, unit = len(forest), len(ahead.regret), regret_unit(prices, forest)
    price = prices.price[1]
    for v in ahead.entries:
        price = max(price, ahead.entry_index[v] if not parent_of(forest, v) else 0.0)
    profit, alone, link_work = messages(dark, price)
    paths = np.zeros(size, np.float64)
    state = (
        1.0 if searched else 0.0,
        np.log(size) / 4,
        np.log(prices.utility / prices.work / price),
        _squashed(link_work / prices.work),
    )
    for row in range(len(nodes)):
        v, values = nodes[row], features[row]
        at = _put(values, np.int64(0), state)
        at = _own(dark, prices, forest, v, row < listed, price, values, at)
        at = _ways(dark, prices, forest, v, price, paths, values, at)
        for k in range(len(PRICES)):
            values[at + k] = np.log(profit[v, k] / (price * prices.work) + 0.05)
        for k in range(len(LIMITS)):
            values[at + len(PRICES) + k] = alone[v, k]
        at += len(PRICES) + len(LIMITS)
        if dark.repair[v]:
            at = _put(values, at, (_log_ratio(ahead.entry_index[v], price), _log_ratio(ahead.claim[v], price)))
        if row < listed:
            least, waste = np.inf, dark.entry[v] * (1 - alone[v, 0]) * forest[0, 0] / unit
            for regret in ahead.regret:
                least = min(least, regret)
            plain, regret = (ahead.plain_regret[row] - least) / unit, (ahead.regret[row] - least) / unit
            _put(values, at, (_squashed(plain), _squashed(regret), _squashed(20 * regret) / 2, _squashed(waste)))


@kernel
def _own(
    dark: Dark, prices: Prices, forest: Floats, v: int, listed: bool, price: float, values: Singles, at: int
) -> int:
    row, work, worth, band = forest[v], prices.work, price * prices.work, _band(prices, 0.7 * price)
    place = (listed, dark.repair[v] > 0, dark.entry[v] == 0, parent_of(forest, v) == 0)
    for k in range(len(place)):
        values[at + k] = place[k]
    own = (
        np.log(1.0 + dark.indptr[v + 1] - dark.indptr[v]),
        _squashed(dark.utility[v] / worth),
        _squashed(dark.work[v] / work),
        dark.chance[v],
        _squashed(dark.entry[v] / work) if dark.repair[v] else 0.0,
        _squashed(row[LINK_WORK] / work),
        row[LINK_CHANCE],
        _squashed(row[0] / prices.utility) / 2,
        np.log(row[BANDS - 1] / worth + 0.05),
        np.log(row[band] / worth + 0.05),
        _log_ratio(own_index(prices, forest, v), price),
    )
    return _put(values, at + len(place), own)


@kernel
def _ways(
    dark: Dark, prices: Prices, forest: Floats, v: int, price: float, paths: Floats, values: Singles, at: int
) -> int:
    """When the forest comes to `v`, and its links that the forest does not use: from nodes before it, and after."""
    path, planned = _path_index(prices, forest, v, paths), forest[v, LINK_WORK] * forest[v, LINK_CHANCE]
    early = late = 1.0
    early_saving = late_saving = 0.0
    least = 4 * prices.work
    for arc in range(dark.indptr[v], dark.indptr[v + 1]):
        w, chance = dark.near[arc], dark.link_chance[arc]
        least = min(least, dark.link_work[arc] * chance)
        if parent_of(forest, w) != v and parent_of(forest, v) != w:
            if _path_index(prices, forest, w, paths) >= path:
                early *= chance
                early_saving += (1 - chance) * max(planned, forest[w, LINK_WORK] * forest[w, LINK_CHANCE])
            else:
                late *= chance
                late_saving += (1 - chance) * forest[w, LINK_WORK] * forest[w, LINK_CHANCE]
    band, work = min(_band(prices, path), BANDS - 2), prices.work
    turn = (forest[0, band] - forest[0, band + 1]) * prices.weight[band] / (work * len(forest))
    savings = _squashed(early_saving / work), _squashed(late_saving / work), _squashed(least / work)
    return _put(values, at, (_log_ratio(path, price), turn, early, late, *savings))


@kernel
def _path_index(prices: Prices, forest: Floats, v: int, paths: Floats) -> float:
    """The lowest index on the way to `v`. `paths` keeps those that are known."""
    least, w = np.inf, v
    while w and not paths[w]:
        least, w = min(least, own_index(prices, forest, w)), parent_of(forest, w)
    paths[v] = min(least, paths[w]) if w else least
    return paths[v]


@inline_kernel
def _put(values: Singles, at: int, figures: tuple[float, ...]) -> int:
    for k in range(len(figures)):
        values[at + k] = figures[k]
    return at + len(figures)


@inline_kernel
def _band(prices: Prices, price: float) -> int:
    band = 1
    while band < BANDS - 1 and prices.price[band + 1] <= price:
        band += 1
    return band


@inline_kernel
def _log_ratio(index: float, price: float) -> float:
    return 2 * np.log(min(max(index / price, 0.1), 4.0))


@inline_kernel
def _squashed(amount: float) -> float:
    return np.log(1 + amount) if amount > 0 else -np.log(1 - amount)
