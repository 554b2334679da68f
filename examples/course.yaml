# Ten daily doses against a million cells. Times are in days, and the numbers are invented.
#
#     survres optimize examples/course.yaml --vary dose=0:20 --minimise dose --constraint 'p_relapse <= 0.05'
time_unit: days
parameters:
  dose: 4
  cells: 1e6
model:
  types:
    tumour:
      - {event: division, rate: 0.2}
      - {event: death, rate: 3, response: {e0: 0, emax: 1, ec50: 2}}
  drugs:
    drug: {kind: doses, amount: dose, every: 1, count: 10, half_life: 0.7}
outputs: [p_relapse]
