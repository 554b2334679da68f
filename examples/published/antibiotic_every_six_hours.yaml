# Bacteria under an antibiotic that is taken every six hours. Times are in hours.
# Model and parameters: Tung and Lawley's study of missed antibiotic doses. Here none is missed.
#
#     model = sr.load_model("examples/published/antibiotic_every_six_hours.yaml")
#     6 * sr.solve(model).growth_rate    # -2.0651955, the log of the change from dose to dose
model:
  types:
    bacterium:
      - {event: division, rate: 0.7}
      - {event: death, rate: 4.7, response: {e0: 0, emax: 1, ec50: 0.63745526, hill: 2}}
  drugs:
    antibiotic: {kind: doses, amount: 15 / 16, every: 6, half_life: 1.5}
outputs: [p_surv, growth_rate]
