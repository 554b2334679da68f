# Do the paper's resonances survive the differences between patients?
# The cells are those of its Fig. 3a, in its unit of time. All ages of a patient's cells are longer
# or shorter by one lognormal factor, whose logarithm has the standard deviation `spread`.
title: Survival in patients whose cells differ in speed
parameters:
  t_on: {log: [0.25, 4], num: 161}
  spread: [0, 0.05, 0.1, 0.2, 0.4]
  z: {draw: normal, mean: 0, sd: 1} # a patient keeps this rank at every spread
  cycle: 2
  cv2_cycle: 1e-3
  death: 1.8
  linked: 1 # with 0, the age at death is the same in all patients
samples: 256
tol: 1e-4
model:
  types:
    cell:
      - {event: division, mean: cycle * exp(spread * z), cv2: cv2_cycle}
      - {event: death, mean: death * exp(linked * spread * z), cv2: 0.01, response: {e0: 0, slope: 1}}
  drugs:
    drug: {kind: pulses, t_on: t_on}
