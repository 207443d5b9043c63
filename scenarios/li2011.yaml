version: 1
description: The set-up of Li, Liu and Wymeersch (2011), with one set of ranges, iterated until quiet.
seed: 1
area: [0, 0, 50, 50]
mode: snapshot
duration: 5min # at most; it ends as soon as the agents are quiet
ranging: {sigma: 1.0, max_range: 200}
detector: {method: factor-graph, fault_prior: known, schedule: sequential}
link: {latency: 20ms}
anchors: {count: 10, fault_probability: 0.3}
agents: {count: 2}
