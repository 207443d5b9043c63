version: 1
description: Forklifts with UWB tags drive under ceiling anchors of limited reach, past blocking racks.
seed: 1
area: [0, 0, 90, 40]
duration: 40s
ranging: {period: 200ms, phase: random, sigma: 0.15, max_range: 35}
link: {latency: 15ms, jitter: 3ms, loss: 0.02}
anchors:
  - {id: A1, position: [0, 0, 6]}
  - {id: A2, position: [22, 0, 6]}
  - {id: A3, position: [45, 0, 6]}
  - {id: A4, position: [68, 0, 6]}
  - {id: A5, position: [90, 0, 6]}
  - {id: A6, position: [11, 20, 8]}
  - {id: A7, position: [34, 20, 8]}
  - {id: A8, position: [56, 20, 8]}
  - {id: A9, position: [79, 20, 8]}
  - {id: A10, position: [0, 40, 6]}
  - {id: A11, position: [22, 40, 6]}
  - {id: A12, position: [45, 40, 6]}
  - {id: A13, position: [68, 40, 6]}
  - {id: A14, position: [90, 40, 6]}
agents:
  - {id: T1, position: [8, 10, 1.5], waypoints: [[82, 10]], speed: 2}
  - {id: T2, position: [82, 30, 1.5], waypoints: [[8, 30]], speed: 2}
  - {id: T3, position: [28, 6, 1.5], waypoints: [[28, 34], [50, 34], [50, 6]], speed: 1.5}
  - {id: T4, position: [62, 34, 1.5], waypoints: [[62, 6], [74, 6], [74, 34]], speed: 1.5}
  - {id: T5, position: [42, 16, 1.5]}
events:
  - {at: 5s, inject: A7, kind: bias, offset: -3}
  - {at: 10s, inject: A3, kind: nlos, agents: [T5], excess: 2}
  - {at: 15s, heal: A7}
  - {at: 18s, inject: A8, kind: swap, with: A12}
  - {at: 26s, heal: [A8, A3]}
  - {at: 28s, inject: A9, kind: drift, rate: -0.5}
  - {at: 36s, heal: A9}
