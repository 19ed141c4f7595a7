{name: hard, version: 1, rows: [{topology: ibm, kind: heavy, best_known: [1], bounds: [1]}]}
