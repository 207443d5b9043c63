version: 1
description: Signal-strength fingerprinting in an office, with a weak battery and a moved anchor.
seed: 1
area: [0, 0, 24, 14]
duration: 40s
ranging: {period: 200ms, phase: random}
rss: {}
detector: {method: fingerprint}
link: {latency: 20ms}
anchors:
  - {id: A1, position: [1, 1, 2.5]}
  - {id: A2, position: [12, 0.5, 2.5]}
  - {id: A3, position: [23, 1, 2.5]}
  - {id: A4, position: [6, 7, 2.5]}
  - {id: A5, position: [18, 7, 2.5]}
  - {id: A6, position: [1, 13, 2.5]}
  - {id: A7, position: [12, 13.5, 2.5]}
  - {id: A8, position: [23, 13, 2.5]}
agents:
  - {id: T1, position: [3, 3, 1], waypoints: [[21, 3]], speed: 0.8}
  - {id: T2, position: [21, 11, 1], waypoints: [[3, 11]], speed: 0.8}
  - {id: T3, position: [9, 2, 1], waypoints: [[9, 12], [15, 12], [15, 2]], speed: 0.6}
  - {id: T4, position: [13, 7, 1]}
events:
  - {at: 6s, inject: A4, kind: weak-battery, drop: 15}
  - {at: 16s, heal: A4}
  - {at: 22s, inject: A3, kind: moved, offset: [-14, 8]}
  - {at: 33s, heal: A3}
