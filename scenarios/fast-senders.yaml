name: fast-senders
description: Senders faster than the bottleneck overshoot it as they start
duration: 45s
measure_from: 35s
links:
  - {name: core, from: r1, to: r2, rate: 16mbit, delay: 20ms, queue: xcp, classes: single, limit: 150p}
flows:
  - name: rate
    cc: rate
    from: r1
    to: r2
    rtt: 120ms
    start: [0s, 5s, 10s, 20s, 25s, 30s]
    size: 1000
    max_rate: 1gbit
