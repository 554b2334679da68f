# The manual's studies. This amends config.yaml, so name a picture to leave the paper out:
#
#     snakemake --cores all results/figures/real_drug.png --configfile config/studies.yaml
sweeps:
  real_drug: ../examples/real_drug.yaml
  dormancy_period: ../examples/dormancy_period.yaml
  two_drugs: ../examples/two_drugs.yaml
  slowed_cycle: ../examples/slowed_cycle.yaml
  fractionation: ../examples/fractionation.yaml
  between_patients: ../examples/between_patients.yaml
  missed_pulses: ../examples/missed_pulses.yaml
figures:
  between_patients: {summary: mean, scale: linear}
  missed_pulses: {summary: mean, scale: linear}
