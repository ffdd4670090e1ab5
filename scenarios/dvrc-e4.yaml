name: dvrc-e4
description: What DVRC leaves to TCP (Papadimitriou, Tsaoussidis and Mamatas)
duration: 60s
measure_from: 2s
sample: 150ms
sweep:
  cc: [dvrc, tfrc]
  tcp: [20, 40]
  videos: [5, 20, 50]
links:
  - {name: core, from: r1, to: r2, rate: 10mbit, delay: 35ms, queue: droptail, limit: 88p}
flows:
  - {name: video, cc: $cc, count: $videos, frames: true, from: r1, to: r2, start_step: 13ms}
  - {name: tcp, cc: reno, count: $tcp, from: r1, to: r2, start_step: 17ms}
