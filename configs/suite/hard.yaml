# @package _global_
# Seeded scenarios on real topologies. No model or design choice may be picked on them.
# A row has the best-known loss and a proven bound for each seed, from 0; benchmarks/suite.py finds them.
checkpoint: [plain, general, hybrid]
baselines: [random, ratio, greedy, best_path, search, auto]
max_iterations: 1000000
simulated_iterations: 50000
suite:
  name: hard
  version: 1
  rows:
    - {topology: bt, kind: adversarial, resources: 3, best_known: [598, 438, 600, 533], bounds: [598, 438, 600, 533]}
    - {topology: topozoo/TataNld, kind: heavy, resources: 3, best_known: [52361, 48399, 42431, 54546], bounds: [52260, 48313, 42331, 54280]}
    - {topology: backbone/europe, kind: storm, best_known: [22261787, 18427487, 16908643, 17158123], bounds: [21912904, 18249645, 16709596, 16906247]}
    - {topology: topozoo/Uninett2010, kind: storm, crews: 3, best_known: [47459, 67601, 57650, 84363], bounds: [47275, 67078, 56633, 82197]}
    - {topology: topozoo/TataNld, kind: storm, crews: 8, best_known: [107367, 105936, 84881, 110423], bounds: [106350, 98392, 83031, 108434]}
    - {topology: sndlib/germany50, kind: flow, best_known: [12448.0, 1048.0, 4927.0, 8629.0], bounds: [11884, 1048.0, 4927.0, 7749]}
    - {topology: topozoo/TataNld, kind: dc, crews: 3, best_known: [105484.945255, 108469.14204, 23777.27019, 38586.050276], bounds: [58926, 69554, 14619, 26973]}
    - {topology: topozoo/TataNld, kind: feeder, crews: 3, best_known: [105.882, 439.046, 438.938, 496.664], bounds: [80, 384, 388, 434]}
    - {topology: sndlib/germany50, kind: traffic, best_known: [89272.0, 91434.0, 64950.0, 99440.0], bounds: [82570, 79806, 58975, 89624]}
    - {topology: sndlib/cost266, kind: pairs, best_known: [216382.0, 61847.0, 137645.0, 176470.0], bounds: [199199, 53406, 127261, 174048]}
    - {topology: bt, kind: chains, crews: 2, best_known: [301064.0, 185084.0, 80890.0, 351974.0], bounds: [215425, 147617, 65561, 305357]}
    - {topology: sndlib/nobel-eu, kind: capacity, best_known: [71491.0, 75031.0, 131120.0, 121787.0], bounds: [46598, 46653, 82462, 76542]}
