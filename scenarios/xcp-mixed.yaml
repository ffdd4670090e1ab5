name: xcp-mixed
description: Window-based and rate-based flows get the same share (Hsiao and Hwang 2006, Fig. 8)
duration: 45s
measure_from: 35s
sweep:
  queue: xcp
links:
  - {name: core, from: r1, to: r2, rate: 16mbit, delay: 20ms, queue: $queue, classes: single, limit: 150p}
flows:
  - name: window
    cc: window
    from: r1
    to: r2
    rtt: 120ms
    start: [0s, 10s, 25s]
    size: 1000
    max_rate: 16mbit
  - name: rate
    cc: rate
    from: r1
    to: r2
    rtt: 120ms
    start: [5s, 20s, 30s]
    size: 1000
    max_rate: 16mbit
