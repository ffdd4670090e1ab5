name: departure
description: Five of six flows stop at once, and the last takes up the link
duration: 50s
measure_from: 45s
sweep:
  queue: xcp
links:
  - {name: core, from: r1, to: r2, rate: 16mbit, delay: 20ms, queue: $queue, classes: single, limit: 150p}
flows:
  - name: leaver
    cc: rate
    from: r1
    to: r2
    rtt: 120ms
    start: [0s, 5s, 10s, 20s, 25s]
    size: 1000
    max_rate: 16mbit
    stop: 40s
  - name: survivor
    cc: rate
    from: r1
    to: r2
    rtt: 120ms
    start: 30s
    size: 1000
    max_rate: 16mbit
