name: sfram-s1
description: A long window makes SFRAM smooth, and weighting it costs little (Kim, Kim and Kuo)
duration: 100s
measure_from: 30s
sample: 150ms
sweep:
  weights:
    weighted: &video {name: video, cc: sfram, count: 10, history: $history, from: r1, to: r2, size: 500, start_step: 53ms}
    unweighted: {<<: *video, recency: 0, trend: 0}
  history: [6, 50]
links:
  - {name: core, from: r1, to: r2, rate: 2500kbit, delay: 50ms, queue: red, limit: 250p}
flows:
  - $weights
  - {name: tcp, cc: reno, ecn: true, count: 10, from: r1, to: r2, size: 500, start_step: 59ms}
