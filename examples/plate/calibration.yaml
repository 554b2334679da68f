# Simulated counts of a plate, in hours. In some wells the drug was washed out after 24 h.
time_unit: h
parameters:
  cycle: {estimate: [10, 100]}     # the mean age at division
  kill: {estimate: [0.001, 1]}     # the rate of death at a very high dose
  ec50: {estimate: [1, 1000]}      # the dose that has half of that effect
  seeded: {estimate: [100, 10000]} # the cells in a well at time 0
  level: 0                         # each well has its own, and the fitted spec gets these
  hours_on: 72
model:
  types:
    cell:
      - {event: division, mean: cycle, cv2: 0.1}
      - {event: death, rate: kill, response: {e0: 0, emax: 1, ec50: ec50, hill: 2}}
  drugs:
    drug: {kind: pulses, level: level, t_on: hours_on, count: 1}
data:
  - kind: counts
    file: counts.csv
    plate: wells.csv
    where: [exposure_h=72]
    set: {level: dose_nM}
    cells: seeded
  - kind: counts
    file: counts.csv
    plate: wells.csv
    where: [exposure_h=24]
    set: {level: dose_nM, hours_on: exposure_h}
    cells: seeded
    hold_out: true
