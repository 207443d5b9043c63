version: 1
description: One agent of five starts to send inverted LLRs, and its peers stop trusting it.
seed: 1
area: [0, 0, 50, 50]
duration: 25s
ranging: {period: 200ms, phase: random, sigma: 1.0, max_range: 200}
detector: {fault_prior: 0.3}
link: {latency: 20ms}
anchors:
  - {id: A1, position: [0, 0]}
  - {id: A2, position: [25, 0], fault: {kind: uniform}}
  - {id: A3, position: [50, 0]}
  - {id: A4, position: [50, 25]}
  - {id: A5, position: [50, 50], fault: {kind: uniform}}
  - {id: A6, position: [25, 50]}
  - {id: A7, position: [0, 50]}
  - {id: A8, position: [0, 25], fault: {kind: uniform}}
  - {id: A9, position: [17, 20]}
  - {id: A10, position: [33, 31]}
agents: {count: 5}
events:
  - {at: 5s, inject: T5, kind: lie, mode: invert}
  - {at: 18s, heal: T5}
