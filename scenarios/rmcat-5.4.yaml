# From Sarker, Singh, Zhu and Ramalho, "Test Cases for Evaluating RMCAT Proposals", draft 10, section 5.4.
name: rmcat-5.4
description: Three media flows join one after another
duration: 120s
measure_from: 60s
sweep:
  queue: xcp
links:  # the queue holds 300 ms
  - name: core
    from: r1
    to: r2
    rate: 3.5mbit
    delay: 50ms
    queue: $queue
    limit: 131250b
flows:
  - {name: media, cc: rpl, from: r1, to: r2, start: [0s, 20s, 40s], layers: [150kbit, 300kbit, ..., 1500kbit]}
