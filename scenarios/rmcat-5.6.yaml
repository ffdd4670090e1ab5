# From Sarker, Singh, Zhu and Ramalho, "Test Cases for Evaluating RMCAT Proposals", draft 10, section 5.6.
name: rmcat-5.6
description: A media flow meets a long TCP flow in one queue
duration: 120s
measure_from: 30s
sweep:
  queue: xcp
links:  # the queue holds 300 ms
  - name: core
    from: r1
    to: r2
    rate: 2mbit
    delay: 50ms
    queue: $queue
    classes: single
    limit: 75000b
flows:
  - {name: tcp, cc: reno, from: r1, to: r2}
  - {name: media, cc: rpl, from: r1, to: r2, start: 5s, layers: [150kbit, 300kbit, ..., 1500kbit]}
