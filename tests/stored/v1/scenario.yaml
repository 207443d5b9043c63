# Written for format version 1. Never edit it: every later release must open it as it is.
version: 1
name: stored
description: A little of everything.
seed: 7
area: [500000, 5400000, 500040, 5400030]
mode: continuous
duration: 1200ms
ranging: {period: 400ms, sigma: 0.3, max_range: 80, window: 60ms, stagger: false}
detector:
  method: factor-graph
  options: {estimate: map}
  fault_prior: 0.2
  schedule: rounds
  timeout: 200ms
  expiry: 3s
  tolerance: 0.05
  max_iterations: 2
link:
  latency: 10ms
  llr: {jitter: 2ms, distribution: uniform, loss: 0.1, duplication: 0.1}
  pairs: [{between: [T1, A1], latency: 15ms}]
anchors:
  - {id: A1, position: [500000, 5400000, 3]}
  - {id: A2, position: [500040, 5400000, 3], sigma: 0.5}
  - {id: A3, position: [500040, 5400030, 3], fault: {kind: bias, offset: 9}}
  - {id: A4, position: [500000, 5400030, 3]}
  - {id: 022E, position: [500020, 5400012, 4]}
agents:
  - {id: T1, position: [500010, 5400010, 1], waypoints: [[500030, 5400010]], speed: 2, loop: false}
  - {id: T2, position: [500025, 5400022, 1], detector: {sigma: 0.4}}
events:
  - {at: 300ms, heal: A3}
  - {at: 300ms, inject: 022E, kind: false-position, offset: [5, 5]}
  - {at: 500ms, link: {latency: 20ms}}
  - {at: 700ms, move: T2, position: [500012, 5400020]}
