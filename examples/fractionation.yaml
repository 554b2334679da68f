# Does fractionated radiotherapy have resonances? Times are in hours, and the numbers are invented.
# Fractions are `interval` apart, and always add up to 2 Gy a day. The three phases add up to a
# gamma law with a mean of 36 h and the CV `cv`. Cells in S resist, and those in G2/M are sensitive.
title: Growth under 2 Gy a day, in fractions
time_unit: h
parameters:
  interval: {linear: [6, 84], num: 79}
  cv: [0.05, 0.1, 0.2, 0.3]
model:
  types:
    G1:
      - {event: switch, mean: 18, cv2: 2 * cv^2, to: S}
      - {event: death, when: beam, chance: 1 - exp(-0.4 * interval / 12)}
    S:
      - {event: switch, mean: 12, cv2: 3 * cv^2, to: G2M}
      - {event: death, when: beam, chance: 1 - exp(-0.2 * interval / 12)}
    G2M:
      - {event: division, mean: 6, cv2: 6 * cv^2, to: G1}
      - {event: death, when: beam, chance: 1 - exp(-0.8 * interval / 12)}
  drugs:
    beam: {kind: instants, every: interval}
outputs: [growth_rate]
