version: 1
description: Agents in rooms hear too few anchors to find a bad one, and are told from room to room.
seed: 1
area: [0, 0, 34, 19]
duration: 40s
ranging: {period: 200ms, phase: random, sigma: 0.25, max_range: 50}
detector: {method: factor-graph, fault_prior: 0.1}
link: {latency: 20ms}
radio: {reach: 15, hops: 4}
walls:
  # A fire wall, which radio hardly passes, between the hall and the rooms.
  - {from: [10, 0], to: [10, 8], material: concrete, attenuation: 25}
  - {from: [10, 11], to: [10, 19], material: concrete, attenuation: 25}
  # The corridor's north side, with a door to each room.
  - {from: [10, 11], to: [10.5, 11], material: brick}
  - {from: [11.4, 11], to: [18.5, 11], material: brick}
  - {from: [19.4, 11], to: [32.6, 11], material: brick}
  - {from: [33.5, 11], to: [34, 11], material: brick}
  # Its south side.
  - {from: [10, 8], to: [10.5, 8], material: brick}
  - {from: [11.4, 8], to: [24.6, 8], material: brick}
  - {from: [25.5, 8], to: [32.6, 8], material: brick}
  - {from: [33.5, 8], to: [34, 8], material: brick}
  # Between the rooms.
  - {from: [18, 11], to: [18, 19], material: plasterboard}
  - {from: [26, 11], to: [26, 19], material: plasterboard}
  - {from: [18, 0], to: [18, 8], material: plasterboard}
  - {from: [26, 0], to: [26, 8], material: plasterboard}
anchors:
  # The hall.
  - {id: A1, position: [3, 0]}
  - {id: A2, position: [9, 19]}
  - {id: A3, position: [3, 19]}
  - {id: A4, position: [0, 9.5]}
  # A room hears the three on its own outer wall.
  - {id: A5, position: [11, 19]}
  - {id: A6, position: [18, 19]}
  - {id: A7, position: [26, 19]}
  - {id: A8, position: [11, 0]}
  - {id: A9, position: [18, 0]}
  - {id: A10, position: [26, 0]}
agents:
  # In the hall and in the corridor, with anchors to spare.
  - {id: T1, position: [2, 9], waypoints: [[8, 9], [8, 10], [2, 10]], speed: 0.8}
  - {id: T2, position: [14, 9.5], waypoints: [[17, 9.5]], speed: 0.6}
  # In the rooms, with three anchors each: they can tell that one is wrong, but not which.
  - {id: T3, position: [15, 13], waypoints: [[17, 13.5], [16, 14.5]], speed: 0.4}
  - {id: T4, position: [21, 15], waypoints: [[23, 14], [22, 16]], speed: 0.4}
  - {id: T5, position: [27.5, 15], waypoints: [[29.5, 14.5], [29, 16]], speed: 0.4}
  - {id: T6, position: [15, 6], waypoints: [[17, 5.5], [16, 4.5]], speed: 0.4}
  - {id: T7, position: [22, 4], waypoints: [[23, 5.5], [21, 5]], speed: 0.4}
events:
  - {at: 3s, inject: A6, kind: bias, offset: 4}
  - {at: 8s, heal: A6}
  - {at: 10s, inject: A8, kind: bias, offset: -4}
  - {at: 15s, heal: A8}
  - {at: 17s, inject: A5, kind: bias, offset: 4}
  - {at: 22s, heal: A5}
  - {at: 24s, inject: A9, kind: bias, offset: 4}
  - {at: 29s, heal: A9}
  - {at: 31s, inject: A7, kind: bias, offset: -4}
  - {at: 36s, heal: A7}
