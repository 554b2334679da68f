# Resistance to a combination of two drugs. Times are in days.
# Model and parameters: Bozic et al. 2013, eLife 2:e00747. This is the treatment phase only, in
# which both drugs are always present, so they appear only through the death rates.
#
#     survres solve bozic_two_drugs.yaml --cells 8.5e8    # p_relapse is 0.246736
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
      - {event: death, rate: 0.17}
    resists_first: &resists_one
      - {event: division, rate: 0.14, mutation: {resists_both: (sites + n) * u}}
      - {event: death, rate: 0.17}
    resists_second: *resists_one
    resists_both:
      - {event: division, rate: 0.14}
      - {event: death, rate: 0.13}
  mix: {sensitive: 1} # mutants from before the treatment are left out
outputs: [p_surv]
rtol: 1e-7
