# Four weeks of a drug, in patients who differ and who miss some doses. The numbers are invented.
# The same daily amount is given in doses that are `period` apart. Times are in days.
title: A course in patients who differ
time_unit: days
parameters:
  period: [0.5, 1, 2, 4, 7]
  half_life: {draw: lognormal, median: 1, cv: 0.4}
  ec50: {draw: uniform, between: [1, 3]}
  cycle: {draw: normal, mean: 10, sd: 1.5, between: [5, 15]}
  cells: 1e9
  time: 180
samples: 256
counting: {tumour: [sensitive, resistant]}
measures:
  log_kill: log(cells / lowest(tumour)) / log(10)
  progression: time_to(tumour, 1.2)
  exposure: auc(drug)
outputs: []
model:
  types:
    sensitive:
      - {event: division, rate: 1 / cycle}
      - {event: death, rate: 0.5, response: {e0: 0.1, emax: 1, ec50: ec50, hill: 2}}
    resistant:
      - {event: division, rate: 0.8 / cycle}
      - {event: death, rate: 0.05}
  mix: {sensitive: 0.9999, resistant: 0.0001}
  drugs:
    drug:
      kind: doses
      amount: 3 * period
      every: period
      count: 28 / period
      half_life: half_life
      taken: 0.9
