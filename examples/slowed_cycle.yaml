# Do the paper's resonances survive a drug that also slows the cell cycle? Times are in hours.
# The drug is on for `t_on`, and then off for as long. While it is on, the cycle runs at `pace`.
title: Survival under a drug that kills and slows the cycle
time_unit: h
parameters:
  t_on: {log: [3, 40], num: 200}
  pace: [0, 0.25, 0.5, 0.75, 1]
  cv2_cycle: [0.003, 1] # regular and random divisions
model:
  types:
    cell:
      - {event: division, mean: 21.6, cv2: cv2_cycle, pace: {e0: 1, slope: pace - 1}}
      - {event: death, mean: 24, cv2: 0.01, response: {e0: 0, slope: 1}}
  drugs:
    drug: {kind: pulses, t_on: t_on}
