# How does the best period move with the time that cells sleep? Times are in hours.
# The cells of examples/dormancy.yaml get half of its dose, sleep for a more regular time, and with
# `induced` above 0 fall asleep faster while the drug is there.
title: Survival over the dosing period and the time that cells sleep
parameters:
  period: {log: [6, 96], num: 100}
  sleep: {log: [3, 192], num: 37}
  induced: [0, 0.1] # the rate of falling asleep that a saturating drug adds
  daily: 2.5
model:
  types:
    active:
      - {event: division, mean: 24, cv2: 0.05}
      - {event: death, mean: 22, cv2: 0.03, response: {e0: 0, emax: 1, ec50: 2, hill: 2}}
      - {event: switch, to: dormant, rate: 0.002}
      - {event: switch, to: dormant, rate: induced, response: {e0: 0, emax: 1, ec50: 2, hill: 2}}
    dormant:
      - {event: switch, to: active, mean: sleep, cv2: 0.05}
  drugs:
    drug: {kind: doses, amount: daily * period / 24, every: period, half_life: 6}
