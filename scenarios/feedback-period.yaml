name: feedback-period
description: Receivers may report as seldom as every two round trips (Hsiao and Hwang 2006, Fig. 10)
duration: 70s
measure_from: 50s
sweep:
  cc: [rate, rpl]
  feedback: [0rtt, 0.5rtt, 1rtt, 1.5rtt, 2rtt]
  queue: xcp
links:
  - {name: core, from: r1, to: r2, rate: 16mbit, delay: 20ms, queue: $queue, classes: single, limit: 150p}
flows:
  - name: flow
    cc: $cc
    from: r1
    to: r2
    rtt: 120ms
    start: [0s, 5s, 10s, 20s, 25s, 30s]
    size: 1000
    max_rate: 16mbit
    layers: [500kbit, 1000kbit, ..., 16mbit]
    feedback: $feedback
