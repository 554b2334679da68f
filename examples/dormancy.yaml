# Cells that now and then fall asleep, where the drug cannot reach them. Times are in hours.
# The same daily amount is given in doses that are `period` apart.
#
#     survres sweep examples/dormancy.yaml -o dormancy.zarr
parameters:
  period: {log: [6, 96], num: 100}
  sleep: [50, 100, 200]
  daily: 5
model:
  types: # the first is the default ancestor
    active:
      - {event: division, mean: 24, cv2: 0.05}
      - {event: death, mean: 22, cv2: 0.03, response: {e0: 0, emax: 1, ec50: 2, hill: 2}}
      - {event: switch, to: dormant, rate: 0.002}
    dormant:
      - {event: switch, to: active, mean: sleep, cv2: 0.5}
  drugs:
    drug: {kind: doses, amount: daily * period / 24, every: period, half_life: 6}
outputs: [p_surv]
