# Resistance to a combination of two drugs. Times are in days.
# Model and parameters: Bozic et al. 2013, eLife 2:e00747. The lesion grows from one cell, and may
# hold resistant cells by the time that it is treated. Both drugs are then always present, so they
# are one constant level, which adds 0.04 a day to the death rate of all but the fully resistant.
#
#     survres solve bozic_two_drugs.yaml --cells 8.5e8    # p_relapse is 0.678
#
# With `--type sensitive`, no cell is resistant at the start, and p_relapse is 0.246736.
parameters:
  n: 1 # sites at which one mutation resists both drugs
  sites: 50 # sites at which a mutation resists one drug, for each of the two
  u: 0.5e-9 # the chance that a daughter mutates at one site
model:
  types:
    sensitive:
      - event: division
        rate: 0.14
        mutation: {resists_first: sites * u, resists_second: sites * u, resists_both: n * u}
      - &death {event: death, rate: 1, response: {e0: 0.13, slope: 0.04}}
    resists_first: &resists_one
      - {event: division, rate: 0.14, mutation: {resists_both: (sites + n) * u}}
      - *death
    resists_second: *resists_one
    resists_both:
      - {event: division, rate: 0.14}
      - {event: death, rate: 0.13}
  drugs:
    both: {kind: constant, level: 1}
  mix: grown
outputs: [p_surv]
rtol: 1e-7
