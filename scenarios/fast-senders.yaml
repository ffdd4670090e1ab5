name: fast-senders
description: Senders faster than the bottleneck overshoot it as they start
duration: 45s
measure_from: 35s
sweep:
  queue: xcp
  cc: rate
links:
  - {name: core, from: r1, to: r2, rate: 16mbit, delay: 20ms, queue: $queue, classes: single, limit: 150p}
flows:
  - name: rate
    cc: $cc
    from: r1
    to: r2
    rtt: 120ms
    start: [0s, 5s, 10s, 20s, 25s, 30s]
    size: 1000
    max_rate: 1gbit
