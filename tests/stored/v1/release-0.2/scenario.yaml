version: 1
seed: 3
area: [0, 0, 20, 10]
duration: 1200ms
ranging: {period: 400ms, phase: random, sigma: 0.1, max_range: 40, peers: true}
detector: {method: factor-graph, roster: true}
link: {latency: 10ms}
radio: {reach: 16, hops: 2, bitrate: 250kbit/s, access: aloha, llr_bits: 4}
walls:
  - {from: [10, 0], to: [10, 6], material: brick}
  - {from: [10, 8], to: [10, 10], excess: 0.5, noise: 0.1, attenuation: 3, loss: 0.1}
anchors: {count: 5, layout: grid}
agents:
  - {id: T1, position: [2, 5]}
  - {id: T2, position: [8, 7], waypoints: [[12, 7]], speed: 3}
  - {id: T3, position: [18, 6]}
events:
  - {at: 300ms, inject: A1, kind: bias, offset: 3}
  - {at: 500ms, inject: A2, kind: stealth}
  - {at: 800ms, inject: T3, kind: lie, mode: sybil, ids: 1}
