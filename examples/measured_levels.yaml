# The cells of examples/dormancy.yaml under a table of levels that repeats every day.
# The levels are invented.
title: Cells that descend from one active or one dormant cell
time_unit: h
parameters:
  time: {linear: [0, 336], num: 85}
  type: [active, dormant]
  ec50: 2
model:
  types:
    active:
      - {event: division, mean: 24, cv2: 0.05}
      - {event: death, mean: 18, cv2: 0.03, response: {e0: 0, emax: 1, ec50: ec50, hill: 2}}
      - {event: switch, to: dormant, rate: 0.002}
    dormant:
      - {event: switch, to: active, mean: 50, cv2: 0.5}
  drugs:
    drug: {kind: table, file: measured_levels.csv, repeat: true}
outputs: [mean_cells, p_alive]
rtol: 1e-6
