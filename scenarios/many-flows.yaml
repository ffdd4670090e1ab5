name: many-flows
description: From 6 to 90 layered flows each get the highest layer that fits (Hsiao and Hwang 2006, Fig. 11)
duration: 60s
measure_from: 45s
sweep:
  flows: [6, 10, 20, 30, 40, 50, 60, 70, 80, 90]
  queue: xcp
  pooling: false
links:
  - {name: core, from: r1, to: r2, rate: 50mbit, delay: 20ms, queue: $queue, pooling: $pooling, classes: single, limit: 150p}
flows:
  - name: video
    cc: rpl
    from: r1
    to: r2
    rtt: 120ms
    start: [0s, 5s, 10s, 20s, 25s, 30s]
    size: 1000
    max_rate: 50mbit
    count: $flows
    layers: [500kbit, 1000kbit, ..., 50mbit]
