name: dvrc-e2
description: Many DVRC flows cross two bottlenecks and a radio, beside TCP (Papadimitriou, Tsaoussidis and Mamatas)
duration: 60s
measure_from: 2s
sample: 150ms
sweep:
  cc: [dvrc, tfrc]
  videos: [1, 20, 50]
links:
  - {name: first, from: r1, to: r2, rate: 10mbit, delay: 10ms, queue: droptail, limit: 88p}
  - {name: second, from: r2, to: r3, rate: 10mbit, delay: 10ms, queue: droptail, limit: 88p}
flows:
  - name: video
    cc: $cc
    count: $videos
    frames: true
    from: r1
    to: r3
    rtt: [60ms, 65ms, 70ms, 75ms, 80ms]
    start_step: 13ms
    max_rate: 2mbit
    loss: {model: two-state, good_to_bad: 1%, bad_to_bad: 15%}
  - {name: tcp, cc: reno, count: 10, from: r2, to: r3, rtt: [50ms, 60ms, 70ms, 80ms], start_step: 17ms}
