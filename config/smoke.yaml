# The same rules on tiny grids: snakemake --cores all --configfile config/smoke.yaml
# It amends config.yaml. The full results stay in results/kept, and the next full run restores them.
sweeps:
  phase_diagram: {parameters: {t_on: {num: 12}, mean_ratio: {num: 6}}}
  fig2_division: {parameters: {cv2_division: {num: 7}}}
  fig2_death: {parameters: {cv2_death: {num: 7}}}
  fig3a: {parameters: {t_on: {num: 40}}}
  fig3a_simulated: {parameters: {t_on: [0.5, 1, 1.6]}, lineages: 200}
  fig3b: {parameters: {t_on: {num: 24}}}
  fig3b_simulated: {parameters: {t_on: {num: 3}}, lineages: 200}
  fig3b_theory: {parameters: {t_on: {num: 24}}}
  fig3c: {parameters: {t_on: {num: 12}, mean_ratio: {num: 8}}}
  figS1: {parameters: {t_on: {num: 6}, mean_ratio: {num: 8}}}
  figS2: {parameters: {mean_death: {num: 24}}}
  figS3: {parameters: {cv2_division: {num: 7}}}
  figS4a: {parameters: {t_on: {num: 24}}}
  figS4b: {parameters: {t_on: {num: 24}}}
  figS5_division: {parameters: {cv2_division: {num: 7}}}
  figS5_death: {parameters: {cv2_death: {num: 7}}}
