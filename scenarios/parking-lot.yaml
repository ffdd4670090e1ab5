name: parking-lot
description: Long and short layered flows get equal shares of five links in a row (Hsiao and Hwang 2006, Fig. 14)
duration: 80s
measure_from: 60s
sweep:
  queue: xcp
links:
  - &link {name: link1, from: r1, to: r2, rate: 30mbit, delay: 20ms, queue: $queue, classes: single, limit: 150p}
  - {<<: *link, name: link2, from: r2, to: r3}
  - {<<: *link, name: link3, from: r3, to: r4}
  - {<<: *link, name: link4, from: r4, to: r5}
  - {<<: *link, name: link5, from: r5, to: r6}
flows:
  - &cross
    name: cross1-
    cc: rpl
    from: r1
    to: r2
    rtt: 120ms
    start: [0s, 5s, 10s, 20s, 25s]
    size: 1000
    max_rate: 30mbit
    layers: [500kbit, 1000kbit, ..., 30mbit]
  - {<<: *cross, name: cross2-, from: r2, to: r3}
  - {<<: *cross, name: cross3-, from: r3, to: r4}
  - {<<: *cross, name: cross4-, from: r4, to: r5}
  - {<<: *cross, name: cross5-, from: r5, to: r6}
  - {<<: *cross, name: long, from: r1, to: r6, rtt: 280ms, start: [0s, 5s, 10s, 20s, 25s, 30s]}
