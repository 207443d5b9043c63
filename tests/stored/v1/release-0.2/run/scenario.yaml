version: 1
name: scenario
seed: 3
area: [0.0, 0.0, 20.0, 10.0]
mode: continuous
duration: 1.2s
ranging: {period: 400ms, sigma: 0.1, max_range: 40.0, peers: true, phase: random}
detector: {method: factor-graph, fault_prior: 0.1, roster: true}
link: {latency: 10ms}
radio: {reach: 16.0, hops: 2, bitrate: 250000.0, access: aloha, llr_bits: 4}
walls:
  - {from: [10.0, 0.0], to: [10.0, 6.0], material: brick}
  - {from: [10.0, 8.0], to: [10.0, 10.0], excess: 0.5, noise: 0.1, attenuation: 3.0, loss: 0.1}
anchors:
  - {id: A1, position: [3.3333, 2.5]}
  - {id: A2, position: [10.0, 2.5]}
  - {id: A3, position: [16.6667, 2.5]}
  - {id: A4, position: [3.3333, 7.5]}
  - {id: A5, position: [10.0, 7.5]}
agents:
  - {id: T1, position: [2.0, 5.0]}
  - {id: T2, position: [8.0, 7.0], waypoints: [[12.0, 7.0]], speed: 3.0}
  - {id: T3, position: [18.0, 6.0]}
events:
  - {at: 300ms, inject: [A1], kind: bias, offset: 3}
  - {at: 500ms, inject: [A2], kind: stealth}
  - {at: 800ms, inject: [T3], kind: lie, mode: sybil, ids: 1}
