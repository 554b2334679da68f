# Do the paper's resonances survive missed doses?
# The cells are those of its Fig. 3a, in its unit of time, under a course of 20 pulses.
title: Survival of a course in which pulses are missed
parameters:
  t_on: {log: [0.25, 4], num: 81}
  adherence: [0.5, 0.8, 0.95, 1]
  cycle: 2
  cv2_cycle: 1e-3
  death: 1.8
samples: 128
tol: 1e-4
model:
  types:
    cell:
      - {event: division, mean: cycle, cv2: cv2_cycle}
      - {event: death, mean: death, cv2: 0.01, response: {e0: 0, slope: 1}}
  drugs:
    drug: {kind: pulses, t_on: t_on, count: 20, taken: adherence}
