version: 1
description: Anchors break and heal while four agents find out together, by Algorithm 1.
seed: 1
area: [0, 0, 50, 50]
duration: 20s
ranging: {period: 200ms, phase: random, sigma: 0.5, max_range: 200}
detector: {method: factor-graph, fault_prior: 0.1}
link: {latency: 20ms}
anchors:
  - {id: A1, position: [0, 0]}
  - {id: A2, position: [25, 0]}
  - {id: A3, position: [50, 0]}
  - {id: A4, position: [50, 25]}
  - {id: A5, position: [50, 50]}
  - {id: A6, position: [25, 50]}
  - {id: A7, position: [0, 50]}
  - {id: A8, position: [0, 25]}
  - {id: A9, position: [17, 20]}
  - {id: A10, position: [33, 31]}
agents:
  - {id: T1, position: [10, 10], waypoints: [[40, 10], [40, 20]], speed: 1.4}
  - {id: T2, position: [40, 42], waypoints: [[10, 42], [25, 30]], speed: 1.4}
  - {id: T3, position: [8, 32]}
  - {id: T4, position: [30, 20]}
events:
  - {at: 3s, inject: A2, kind: uniform}
  - {at: 6s, inject: A7, kind: bias, offset: 6}
  - {at: 9s, heal: A2}
  - {at: 11s, inject: A5, kind: false-position, offset: [7, 5]}
  - {at: 14s, heal: A7}
  - {at: 17s, heal: A5}
