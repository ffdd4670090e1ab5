name: sfram-s4
description: A short window makes an encoder's rate swing; needs the build tag vpx (Kim, Kim and Kuo)
duration: 100s
measure_from: 30s
sample: 500ms
sweep:
  history: [6, 50]
links:
  - {name: core, from: r1, to: r2, rate: 2500kbit, delay: 50ms, queue: red, limit: 250p}
flows:
  - {name: encoder, cc: sfram, y4m: bundled:scene, history: $history, from: r1, to: r2, size: 500}
  - {name: video, cc: sfram, count: 19, history: $history, from: r1, to: r2, size: 500, start_step: 53ms}
  - {name: tcp, cc: reno, ecn: true, count: 20, from: r1, to: r2, size: 500, start_step: 59ms}
