name: rpl-beside-tcp
description: RPL-XCP, cubic and bbr in turn on the same link, whose router treats TCP as a plain FIFO does
duration: 58s
measure_from: 38s
sweep:
  cc: [rpl, cubic, bbr]
links:
  - {name: core, from: r1, to: r2, rate: 16mbit, delay: 20ms, queue: xcp, classes: single, limit: 150p}
flows:
  - name: flow
    cc: $cc
    from: r1
    to: r2
    rtt: 120ms
    start: [0s, 5s, 10s, 20s, 25s, 30s]
    size: 1000
    max_rate: 16mbit
    layers: [500kbit, 1500kbit, ..., 15500kbit]
