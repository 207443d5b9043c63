version: 1
description: Twenty agents and five anchors. Most agents hear one anchor or none, and place each other.
seed: 1
area: [0, 0, 72, 26]
duration: 40s
ranging: {period: 500ms, phase: random, sigma: 0.1, max_range: 18, peers: true}
radio: {reach: 18}
link: {latency: 20ms, jitter: 5ms, loss: 0.02}
anchors:
  - {id: A1, position: [0, 2]}
  - {id: A2, position: [0, 24]}
  - {id: A3, position: [14, 13]}
  - {id: A4, position: [72, 3]}
  - {id: A5, position: [72, 23]}
agents:
  # Only T1 hears three anchors, and T8 to T14 hear none.
  - {id: T1, position: [5, 12]}
  - {id: T2, position: [9, 4]}
  - {id: T3, position: [8, 21], waypoints: [[16, 22]], speed: 0.6}
  - {id: T4, position: [19, 5]}
  - {id: T5, position: [21, 20]}
  - {id: T6, position: [25, 11], waypoints: [[25, 3], [18, 9]], speed: 0.8}
  - {id: T7, position: [29, 22]}
  - {id: T8, position: [33, 4]}
  - {id: T9, position: [35, 14]}
  - {id: T10, position: [40, 22], waypoints: [[48, 18], [38, 18]], speed: 0.8}
  - {id: T11, position: [42, 8]}
  - {id: T12, position: [47, 14]}
  - {id: T13, position: [50, 3], waypoints: [[38, 3]], speed: 1}
  - {id: T14, position: [52, 23]}
  - {id: T15, position: [56, 9]}
  - {id: T16, position: [59, 18]}
  - {id: T17, position: [62, 3]}
  - {id: T18, position: [64, 24]}
  - {id: T19, position: [66, 12], waypoints: [[60, 12], [66, 18]], speed: 0.6}
  - {id: T20, position: [70, 8]}
events:
  # No agent that hears A5 could tell alone that it is wrong.
  - {at: 10s, inject: A5, kind: bias, offset: 3}
  - {at: 18s, heal: A5}
  - {at: 22s, inject: T9, kind: lie, mode: position, offset: [4, 3]}
  - {at: 29s, heal: T9}
  - {at: 32s, inject: T12, kind: bias, offset: 2}
  - {at: 38s, heal: T12}
