name: whalm
description: WHALM and HALM reach three wireless and three wired LANs, each beside TCP (Yin, Lin, Zhuang, Li and Ni)
duration: 300s
measure_from: 60s
sample: 150ms
sweep:
  cc: [whalm, halm]
links:
  - &link {from: sw0, to: lan1, rate: 1mbit, limit: 13p, delay: 50ms, queue: droptail}
  - {<<: *link, to: lan2, rate: 1500kbit, limit: 19p}
  - {<<: *link, to: lan3, rate: 2mbit, limit: 25p}
  - {<<: *link, to: lan4, rate: 500kbit, limit: 6p}
  - {<<: *link, to: lan5, rate: 1mbit, limit: 13p}
  - {<<: *link, to: lan6, rate: 2mbit, limit: 25p}
flows:
  - &radio
    name: radio-a
    cc: $cc
    count: 5
    from: sw0
    to: lan1
    loss: 3%
    layers: [128kbit, 384kbit, 896kbit]
    rates: [100kbit, 120kbit, ..., 2mbit]
  - {<<: *radio, name: radio-b, to: lan2}
  - {<<: *radio, name: radio-c, to: lan3}
  - {<<: *radio, name: wired-a, to: lan4, loss: 0}
  - {<<: *radio, name: wired-b, to: lan5, loss: 0}
  - {<<: *radio, name: wired-c, to: lan6, loss: 0}
  - {name: tcp1, cc: reno, from: sw0, to: lan1, loss: 3%}
  - {name: tcp2, cc: reno, from: sw0, to: lan2, loss: 3%}
  - {name: tcp3, cc: reno, from: sw0, to: lan3, loss: 3%}
  - {name: tcp4, cc: reno, from: sw0, to: lan4}
  - {name: tcp5, cc: reno, from: sw0, to: lan5}
  - {name: tcp6, cc: reno, from: sw0, to: lan6}
