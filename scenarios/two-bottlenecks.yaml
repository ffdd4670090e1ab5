name: two-bottlenecks
description: XCP's known flaw. Beside flows that are limited elsewhere, a flow gets much less than its 55 Mbit/s
duration: 60s
measure_from: 40s
sweep:
  n: [4, 10, 50]
  queue: xcp
  cc: window
  first: 155mbit
  second: 100mbit
links:  # each queue holds one bandwidth-delay product
  - {name: first, from: r1, to: r2, rate: $first, delay: 20ms, queue: $queue, classes: single, limit: 3100p}
  - {name: second, from: r2, to: r3, rate: $second, delay: 20ms, queue: $queue, classes: single, limit: 2000p}
flows:
  - {name: short, cc: $cc, from: r1, to: r2, rtt: 160ms, max_rate: 1gbit}
  - {name: long, cc: $cc, from: r1, to: r3, rtt: 160ms, max_rate: 1gbit, count: $n, start_step: 20ms}
