name: sfram-s5
description: NAEC changes its mode as 60 TCP flows come and go (Kim, Kim and Kuo)
duration: 120s
measure_from: 10s
sample: 500ms
sweep:
  path:
    near: &near {name: core, from: r1, to: r2, rate: 2500kbit, delay: 50ms, queue: droptail, limit: 63p}
    far: {<<: *near, delay: 100ms, limit: 125p}
links:
  - $path
flows:
  - &video {name: auto, naec: auto, count: 2, from: r1, to: r2, size: 500, start_step: 53ms}
  - {<<: *video, name: nack, naec: nack}
  - {<<: *video, name: ack, naec: ack}
  - {<<: *video, name: refresh, naec: refresh}
  - {<<: *video, name: vrc, naec: vrc}
  - &tcp {name: tcp, cc: reno, count: 10, from: r1, to: r2, size: 500, start_step: 59ms}
  - {<<: *tcp, name: crowd, count: 60, start: 30s, start_step: 11ms, pause: 60s-90s}
