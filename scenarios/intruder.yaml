name: intruder
description: Three flows yield to unresponsive UDP, stay fair, and recover (Hsiao and Hwang 2004, Figs. 3-6)
duration: 25s
measure_from: 18s
sweep:
  queue: xcp
links:
  - {name: core, from: r1, to: r2, rate: 2mbit, delay: 20ms, queue: $queue, classes: single, limit: 80p}
flows:
  - {name: window, cc: window, from: r1, to: r2, rtt: 120ms, count: 2, max_rate: 2mbit}
  - {name: video, cc: rpl, from: r1, to: r2, rtt: 120ms, max_rate: 2mbit, layers: [200kbit, 400kbit, ..., 2mbit]}
  - {name: intruder, cc: udp, from: r1, to: r2, rtt: 120ms, rate: 1mbit, start: 7s, stop: 15s}
