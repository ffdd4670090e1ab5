name: sfram-s3
description: SFRAM shares a link with as many TCP flows, and ECN cuts the loss (Kim, Kim and Kuo)
duration: 100s
measure_from: 30s
sample: 500ms
sweep:
  queue: [red, droptail]
  limit: [63p, 125p, 250p]
  each: [10, 20, 40, 80]
links:
  - {name: core, from: r1, to: r2, rate: 2500kbit, delay: 50ms, queue: $queue, limit: $limit}
flows:
  - {name: video, cc: sfram, count: $each, from: r1, to: r2, size: 500, start_step: 53ms}
  - {name: tcp, cc: reno, ecn: true, count: $each, from: r1, to: r2, size: 500, start_step: 59ms}
