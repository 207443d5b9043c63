version: 1
description: Two agents hear too few anchors to find the bad one alone, so latency costs accuracy.
seed: 1
area: [0, 0, 60, 24]
duration: 10s
ranging: {period: 200ms, phase: random, sigma: 0.2, max_range: 18}
detector: {method: factor-graph, fault_prior: 0.1}
link: {latency: 20ms}
anchors:
  - {id: A1, position: [0, 4]}
  - {id: A2, position: [0, 20]}
  - {id: A3, position: [60, 4]}
  - {id: A4, position: [60, 20]}
  - {id: A5, position: [20, 12]}
  - {id: A6, position: [40, 12]}
  - {id: A7, position: [25, 0]}
  - {id: A8, position: [35, 0]}
  - {id: A9, position: [25, 24]}
  - {id: A10, position: [35, 24]}
agents:
  # Three anchors each: they can tell that one is wrong, but not which.
  - {id: T1, position: [8, 10]}
  - {id: T2, position: [52, 14]}
  # Six anchors each, A5 and A6 among them.
  - {id: T3, position: [28, 10]}
  - {id: T4, position: [32, 14]}
events:
  - {at: 1s, inject: A5, kind: bias, offset: 4}
  - {at: 2s, inject: A6, kind: bias, offset: -4}
  - {at: 3s, heal: A5}
  - {at: 4s, heal: A6}
  - {at: 5s, inject: A5, kind: bias, offset: -4}
  - {at: 6s, inject: A6, kind: bias, offset: 4}
  - {at: 7s, heal: A5}
  - {at: 8s, heal: A6}
