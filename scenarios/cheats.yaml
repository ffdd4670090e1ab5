name: cheats
description: Five honest flows beside one that cheats. Only the simulator has cheats
duration: 50s
measure_from: 10s
sweep:
  queue: [xcp, maxmin]
  cheat: [deaf, reserve, spacing, short-rtt, long-rtt]
links:
  - {name: core, from: r1, to: r2, rate: 16mbit, delay: 20ms, queue: $queue, limit: 150p}
flows:
  - {name: honest, cc: rate, from: r1, to: r2, rtt: 120ms, count: 5, max_rate: 1gbit}
  - {name: cheat, cc: rate, from: r1, to: r2, rtt: 120ms, start: 10s, max_rate: 32mbit, cheat: $cheat}
