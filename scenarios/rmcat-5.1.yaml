# From Sarker, Singh, Zhu and Ramalho, "Test Cases for Evaluating RMCAT Proposals", draft 10, section 5.1.
name: rmcat-5.1
description: One media flow follows a capacity that steps up and down
duration: 100s
measure_from: 5s
sweep:
  queue: xcp
links:  # the queue holds 300 ms of the first rate
  - name: core
    from: r1
    to: r2
    schedule: {0s: 1mbit, 40s: 2.5mbit, 60s: 0.6mbit, 80s: 1mbit}
    delay: 50ms
    queue: $queue
    limit: 37500b
flows:
  - {name: media, cc: rpl, from: r1, to: r2, layers: [150kbit, 300kbit, ..., 1500kbit]}
