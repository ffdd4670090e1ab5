name: sfram-s2
description: Weighting lets SFRAM follow a load that swings between 20 and 80 flows (Kim, Kim and Kuo)
duration: 80s
measure_from: 20s
sample: 500ms
sweep:
  queue: [red, droptail]
  weights:
    weighted: {recency: 4, trend: 1}
    unweighted: {recency: 0, trend: 0}
links:
  - {name: core, from: r1, to: r2, rate: 2500kbit, delay: 50ms, queue: $queue, limit: 250p}
flows:
  - &video {<<: $weights, name: video, cc: sfram, count: 10, from: r1, to: r2, size: 500, start_step: 53ms}
  - &tcp {name: tcp, cc: reno, ecn: true, count: 10, from: r1, to: r2, size: 500, start_step: 59ms}
  - {<<: *video, name: early, count: 30, start: 20s, start_step: 13ms, stop: 40s}
  - {<<: *video, name: late, count: 30, start: 60s, start_step: 13ms}
  - {<<: *tcp, name: crowd, count: 30, start: 20s, start_step: 11ms, pause: 40s-60s}
