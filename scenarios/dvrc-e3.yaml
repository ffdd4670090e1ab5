name: dvrc-e3
description: DVRC flows cross two bottlenecks with bursts of UDP and with TCP the other way (Papadimitriou, Tsaoussidis and Mamatas)
duration: 60s
measure_from: 2s
sample: 150ms
sweep:
  cc: dvrc
  videos: 20
  reverse: [0, 10]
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
  - {name: tcp, cc: reno, count: 5, from: r2, to: r3, rtt: [50ms, 60ms, 70ms, 80ms], start_step: 17ms}
  - {name: back, cc: reno, count: $reverse, from: r3, to: r1, rtt: [60ms, 70ms, 80ms], start_step: 19ms}
  - &burst {name: slow, cc: udp, count: 4, from: r1, to: r3, size: 250, rate: 64kbit, bursts: {on: 500ms, off: 500ms}}
  - {<<: *burst, name: middling, count: 3, rate: 128kbit}
  - {<<: *burst, name: fast, count: 3, rate: 256kbit}
