name: shootout
description: Every scheme in turn, on a clean link, one that loses 2%, and a mobile one
duration: 70s
measure_from: 20s
sample: 150ms
sweep:
  queue: xcp
  link:
    clean: &clean {name: core, from: r1, to: r2, rate: 5mbit, delay: 30ms, queue: $queue, classes: single, limit: 100p}
    lossy: {<<: *clean, loss: 2%}
    varying: {name: core, from: r1, to: r2, trace: bundled:cellular, delay: 30ms, queue: $queue, classes: single, limit: 100p}
  cc: [window, rate, rpl, dvrc, sfram, tfrc, whalm, halm, cubic, bbr]
links:
  - $link
flows:
  - {name: flow, cc: $cc, from: r1, to: r2, layers: [750kbit, 1500kbit, ..., 6mbit]}
