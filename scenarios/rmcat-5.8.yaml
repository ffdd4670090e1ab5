# From Sarker, Singh, Zhu and Ramalho, "Test Cases for Evaluating RMCAT Proposals", draft 10, section 5.8.
name: rmcat-5.8
description: One of three media flows pauses and resumes
duration: 120s
measure_from: 80s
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
  - &media {name: media1, cc: rpl, from: r1, to: r2, layers: [150kbit, 300kbit, ..., 1500kbit]}
  - {<<: *media, name: media2, pause: 40s-60s}
  - {<<: *media, name: media3}
