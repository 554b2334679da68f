# Do the paper's resonances survive a drug that decays? Times are in hours.
# The cells are those of examples/spec.yaml, with 12 hours for each of its units of time.
# The same daily amount is given in doses that are `period` apart.
title: Survival under a decaying drug, at a fixed daily dose
parameters:
  period: {log: [6, 120], num: 120}
  half_life: {log: [0.5, 32], num: 25}
  daily: 5 # in units of the level that gives half of the drug's effect
model:
  types:
    cell:
      - {event: division, mean: 21.6, cv2: 1}
      - {event: death, mean: 24, cv2: 0.01, response: {e0: 0, emax: 1, ec50: 1, hill: 2}}
  drugs:
    drug: {kind: doses, amount: daily * period / 24, every: period, half_life: half_life}
