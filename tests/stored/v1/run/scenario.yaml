version: 1
name: stored
description: A little of everything.
seed: 7
area: [500000.0, 5400000.0, 500040.0, 5400030.0]
mode: continuous
duration: 1.2s
ranging: {period: 400ms, sigma: 0.3, max_range: 80.0, window: 60ms, stagger: false}
detector: {method: factor-graph, options: {estimate: map}, fault_prior: 0.2, schedule: rounds, timeout: 200ms, expiry: 3s, tolerance: 0.05, max_iterations: 2}
link: {latency: 10ms, llr: {jitter: 2ms, distribution: uniform, loss: 0.1, duplication: 0.1}, pairs: [{latency: 15ms, between: [T1, A1]}]}
anchors:
  - {id: A1, position: [500000.0, 5400000.0, 3.0]}
  - {id: A2, position: [500040.0, 5400000.0, 3.0], sigma: 0.5}
  - {id: A3, position: [500040.0, 5400030.0, 3.0], fault: {kind: bias, offset: 9}}
  - {id: A4, position: [500000.0, 5400030.0, 3.0]}
  - {id: 022E, position: [500020.0, 5400012.0, 4.0]}
agents:
  - {id: T1, position: [500010.0, 5400010.0, 1.0], waypoints: [[500030.0, 5400010.0]], speed: 2.0, loop: false}
  - {id: T2, position: [500025.0, 5400022.0, 1.0], detector: {sigma: 0.4}}
events:
  - {at: 300ms, heal: [A3]}
  - {at: 300ms, inject: [022E], kind: false-position, offset: [5, 5]}
  - {at: 500ms, link: {latency: 20ms}}
  - {at: 700ms, move: T2, position: [500012, 5400020]}
