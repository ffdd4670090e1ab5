name: rpl-layers
description: Six layered flows share a link with almost no queue and no loss (Hsiao and Hwang 2006, Fig. 9)
duration: 45s
measure_from: 35s
sweep:
  queue: xcp
links:
  - {name: core, from: r1, to: r2, rate: 16mbit, delay: 20ms, queue: $queue, classes: single, limit: 150p}
flows:
  - name: video
    cc: rpl
    from: r1
    to: r2
    rtt: 120ms
    start: [0s, 5s, 10s, 20s, 25s, 30s]
    size: 1000
    max_rate: 16mbit
    layers: [500kbit, 1500kbit, ..., 15500kbit]
