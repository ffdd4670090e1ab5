name: naec
description: The pictures of each NAEC mode as the loss and the RTT change; needs the build tag vpx
duration: 125s
measure_from: 5s
sample: 500ms
sweep:
  naec: [auto, nack, ack, refresh, vrc]
links:
  - {name: shallow, from: r1, to: r2, rate: 2mbit, delay: 15ms, queue: droptail, limit: 6p, loss: 1%}
  - {name: deep, from: r2, to: r3, rate: 2mbit, delay: 15ms, queue: droptail, limit: 100p}
flows:
  - {name: video, y4m: bundled:scene, naec: $naec, from: r1, to: r3, size: 500, max_rate: 400kbit}
  # Heavy loss, and later a long queue.
  - {name: bursts, cc: udp, from: r1, to: r2, rate: 4mbit, bursts: {on: 30ms, off: 30ms, shape: 3}, start: 35s, stop: 65s}
  - {name: filler, cc: udp, from: r2, to: r3, rate: 2mbit, start: 95s}
