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
    - {topology: topozoo/TataNld, kind: heavy, resources: 3, best_known: [52363, 48399, 42432, 54546], bounds: [52254, 48296, 42312, 54179]}
    - {topology: backbone/europe, kind: storm, best_known: [22261787, 18432657, 16908643, 17158123], bounds: [21911426, 18247518, 16702461, 16903868]}
    - {topology: topozoo/Uninett2010, kind: storm, crews: 3, best_known: [47459, 67601, 57650, 84369], bounds: [47275, 67077, 56633, 82197]}
    - {topology: topozoo/TataNld, kind: storm, crews: 8, best_known: [107367, 105936, 85086, 110427], bounds: [106350, 98391, 83031, 108434]}
    - {topology: sndlib/germany50, kind: flow, best_known: [12448.0, 1048.0, 4927.0, 8629.0], bounds: [11884, 1048.0, 4927.0, 7572]}
    - {topology: topozoo/TataNld, kind: dc, crews: 3, best_known: [105484.945255, 108644.924423, 23777.27019, 39124.664972], bounds: [58906, 69554, 14619, 26107]}
    - {topology: topozoo/TataNld, kind: feeder, crews: 3, best_known: [105.882, 439.046, 441.076, 496.664], bounds: [80, 384, 388, 434]}
    - {topology: sndlib/germany50, kind: traffic, best_known: [89282.0, 91434.0, 64950.0, 99440.0], bounds: [82570, 79806, 58975, 89592]}
    - {topology: sndlib/cost266, kind: pairs, best_known: [216382.0, 61847.0, 137645.0, 176470.0], bounds: [198065, 53353, 122951, 172924]}
    - {topology: bt, kind: chains, crews: 2, best_known: [301064.0, 185084.0, 80890.0, 351974.0], bounds: [214482, 147149, 65485, 305357]}
    - {topology: sndlib/nobel-eu, kind: capacity, best_known: [71491.0, 75031.0, 131180.0, 121787.0], bounds: [46584, 46653, 80670, 76378]}
