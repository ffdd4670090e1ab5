name: dvrc-e1
description: DVRC is smooth beside two TCP flows (Papadimitriou, Tsaoussidis and Mamatas)
duration: 60s
measure_from: 2s
sample: 150ms
sweep:
  frames: [true, false]
  cc: [dvrc, tfrc]  # or the kernel's: --set cc=bbr
links:
  - {name: core, from: r1, to: r2, rate: 1mbit, delay: 35ms, queue: droptail, limit: 9p}
flows:
  - {name: video, cc: $cc, frames: $frames, from: r1, to: r2}
  - {name: tcp, cc: reno, count: 2, from: r1, to: r2}
