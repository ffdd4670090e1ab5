# From Sarker, Singh, Zhu and Ramalho, "Test Cases for Evaluating RMCAT Proposals", draft 10, section 5.5.
name: rmcat-5.5
description: Five media flows with round trips from 20 to 300 ms
duration: 300s
measure_from: 100s
sweep:
  queue: xcp
links:  # the queue holds 300 ms
  - name: core
    from: r1
    to: r2
    rate: 4mbit
    delay: 10ms
    queue: $queue
    limit: 150000b
flows:
  - name: media
    cc: rpl
    from: r1
    to: r2
    rtt: [20ms, 50ms, 100ms, 200ms, 300ms]
    start_step: 10s
    layers: [150kbit, 300kbit, ..., 1500kbit]
