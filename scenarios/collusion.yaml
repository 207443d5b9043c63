version: 1
description: Six of ten anchors start to point every agent 15 m away. Only memory can tell.
seed: 1
area: [0, 0, 50, 50]
duration: 35s
ranging: {period: 200ms, phase: random, sigma: 1.0, max_range: 200}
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
  - {id: T1, position: [10, 10], waypoints: [[35, 10]], speed: 1}
  - {id: T2, position: [34, 38], waypoints: [[10, 38]], speed: 1}
  - {id: T3, position: [8, 30]}
  - {id: T4, position: [30, 20]}
  - {id: T5, position: [22, 28]}
events:
  - {at: 8s, inject: [A1, A2, A4, A5, A8, A10], kind: collude, offset: [12, 9]}
  - {at: 28s, heal: [A1, A2, A4, A5, A8, A10]}
