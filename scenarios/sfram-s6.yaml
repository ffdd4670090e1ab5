name: sfram-s6
description: One SFRAM flow among five TCP flows, or joined by thirty (Kim, Kim and Kuo)
duration: 100s
measure_from: 50s
sample: 150ms
sweep:
  tcp:
    five: &tcp {name: tcp, cc: reno, count: 5, from: r1, to: r2, size: 500, start_step: 59ms}
    thirty: {<<: *tcp, count: 30, start: 35s}
links:
  - {name: core, from: r1, to: r2, rate: 2500kbit, delay: 50ms, queue: droptail, limit: 125p}
flows:
  - {name: video, cc: sfram, trend: 2, from: r1, to: r2, size: 500}
  - $tcp
