name: rtt-spread
description: Shares do not depend on the round trip, from 80 to 2080 ms (Hsiao and Hwang 2006, Fig. 12)
duration: 180s
measure_from: 140s
sweep:
  step: [0ms, 80ms, 200ms, 400ms]
  queue: xcp
links:
  - {name: core, from: r1, to: r2, rate: 16mbit, delay: 20ms, queue: $queue, classes: single, limit: 150p}
flows:
  - name: video
    cc: rpl
    from: r1
    to: r2
    rtt: 80ms
    rtt_step: $step
    start: [0s, 5s, 10s, 20s, 25s, 30s]
    size: 1000
    max_rate: 16mbit
    layers: [500kbit, 1000kbit, ..., 16mbit]
