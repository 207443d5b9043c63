version: 1
name: stored
seed: 3
area: [0.0, 0.0, 20.0, 20.0]
mode: continuous
duration: 1.5s
ranging: {period: 250ms, sigma: 0.1, max_range: 40.0}
detector: {method: factor-graph, fault_prior: 0.1}
link: {latency: 10ms}
anchors:
  - {id: A1, position: [0.0, 0.0]}
  - {id: A2, position: [20.0, 0.0]}
  - {id: A3, position: [20.0, 20.0]}
  - {id: A4, position: [0.0, 20.0]}
  - {id: A5, position: [9.0, 2.0]}
agents:
  - {id: T1, position: [5.0, 8.0], waypoints: [[15.0, 8.0]], speed: 2.0}
  - {id: T2, position: [12.0, 14.0]}
events:
  - {at: 250ms, inject: [A2], kind: bias, offset: 5}
  - {at: 1s, heal: [A2]}
