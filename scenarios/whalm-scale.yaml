name: whalm-scale
description: WHALM hears from a sample of 100 to 10,000 receivers, and estimates their number
duration: 240s
measure_from: 20s
sample: 2s
sweep:
  each: [20, 200, 2000]
links:
  - &link {from: sw0, to: a, rate: 48kbit, limit: 3p, delay: 20ms, queue: droptail}
  - {<<: *link, to: b, rate: 64kbit}
  - {<<: *link, to: c, rate: 96kbit}
  - {<<: *link, to: d, rate: 128kbit}
  - {<<: *link, to: e, rate: 192kbit}
flows:
  - &lan
    name: a
    cc: whalm
    count: $each
    from: sw0
    to: a
    rtt: [50ms, 100ms, 200ms, 400ms]
    start_step: 1ms
    layers: [32kbit, 64kbit, 128kbit]
    rates: [16kbit, 20kbit, ..., 256kbit]
  - {<<: *lan, name: b, to: b}
  - {<<: *lan, name: c, to: c}
  - {<<: *lan, name: d, to: d}
  - {<<: *lan, name: e, to: e}
