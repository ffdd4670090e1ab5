name: tcp-red
description: The kernel's TCP through RED keeps a long queue and loses packets (Hsiao and Hwang 2006, Fig. 7)
duration: 45s
measure_from: 35s
sweep:
  cc: [reno, cubic, bbr]
links:
  - {name: core, from: r1, to: r2, rate: 16mbit, delay: 20ms, queue: red, limit: 150p}
flows:
  - name: tcp
    cc: $cc
    from: r1
    to: r2
    rtt: 120ms
    start: [0s, 5s, 10s, 20s, 25s, 30s]
    size: 1000
    max_rate: 16mbit
