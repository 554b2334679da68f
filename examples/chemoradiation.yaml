# Two weeks of radiotherapy, with a drug that is infused on days 1 and 8. The numbers are invented.
# The drug slows the cell cycle at once, and kills after a delay. Times are in hours.
#
#     survres show examples/chemoradiation.yaml -o chemoradiation.png
#     survres sweep examples/chemoradiation.yaml -o chemoradiation.zarr
title: Infusions and fractions of radiotherapy
time_unit: h
parameters:
  gray: [3, 4, 5]
  mg: [0, 200, 400]
  cells: 1e6
model:
  types:
    tumour:
      - event: division
        mean: 30
        cv2: 0.1
        mutation: {resistant: 1e-6}
        pace: {drug: plasma, e0: 1, change: -0.8, ec50: 1}
      - {event: death, rate: 0.05, response: {drug: damage, e0: 0, emax: 1, ec50: 1, hill: 2}}
      - {event: death, when: beam, chance: 1 - exp(-0.35 * gray - 0.035 * gray^2)}
    resistant:
      - {event: division, mean: 40, cv2: 0.1}
      - {event: death, when: beam, chance: 1 - exp(-0.35 * gray - 0.035 * gray^2)}
  drugs:
    plasma:
      kind: doses
      amount: mg
      at: [0, 168]
      duration: 2
      clearance: 3
      volume: 15
      peripheral: [{flow: 4, volume: 40}]
    damage: {kind: effect, of: plasma, half_life: 8, stages: 3}
    beam: {kind: instants, at: [0, 24, 48, 72, 96], every: 168, count: 2}
  mix: grown
outputs: [p_eradicate]
