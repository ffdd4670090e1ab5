# From Sarker, Singh, Zhu and Ramalho, "Test Cases for Evaluating RMCAT Proposals", draft 10, section 5.2.
name: rmcat-5.2
description: Two media flows share a capacity that steps up and down
duration: 125s
measure_from: 5s
sweep:
  queue: xcp
links:  # the queue holds 300 ms of 2 Mbit/s
  - name: core
    from: r1
    to: r2
    schedule: {0s: 4mbit, 25s: 2mbit, 50s: 3.5mbit, 75s: 1mbit, 100s: 2mbit}
    delay: 50ms
    queue: $queue
    limit: 75000b
flows:
  - {name: media, cc: rpl, from: r1, to: r2, count: 2, layers: [150kbit, 300kbit, ..., 1500kbit]}
