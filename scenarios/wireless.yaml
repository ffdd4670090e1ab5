name: wireless
description: Radio loss on the last hop costs no rate and no fairness (Hsiao and Hwang 2006, Table I)
duration: 80s
measure_from: 40s
sweep:
  size: [500, 1000, 1500]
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
    size: $size
    max_rate: 16mbit
    layers: [500kbit, 1000kbit, ..., 16mbit]
    loss: {model: gilbert-elliott, good_to_bad: 0.00005, bad_to_bad: 0.2}
