# The paper's figures. docs/config.md describes every key, and docs/workflow.md the workflow.
# Parameters come from the paper's captions; ranges and most curve values are our choice.
# Add a sweep under `sweeps:` to get its dataset and a plot. Delete one, and the figures that
# need it are left out.

metadata:
  title: Survival resonances during fractional killing of cell populations

cluster:
  kind: local

sweeps:
  phase_diagram:
    title: Survival under on-off treatment, from deterministic to noise-induced resonances
    parameters:
      t_on: {log: [0.108, 5.4], num: 256} # 0.06 to 3 mean division times
      mean_ratio: &map_ratios {linear: [0.2, 2.5], num: 128}
      cv2_division: [1e-3, 0.1, 1]
      cv2_death: [1e-3, 1e-2, 1e-1]
      mean_division: 1.8

  fig2_division:
    title: Division noise in a constant environment
    parameters:
      weight_division: [0.8, 1]
      weight_death: [0.8, 1]
      cv2_division: &noise {log: [0.01, 10], num: 91}
      cv2_death: 0.5
      mean_division: 0.9
      mean_death: 1
    outputs: &fates [p_surv, drug_growth_rate, nu_division, nu_death, nu_persistence]

  fig2_death:
    title: Death noise in a constant environment
    parameters:
      weight_division: [0.8, 1]
      weight_death: [0.8, 1]
      cv2_death: *noise
      cv2_division: 0.5
      mean_division: 0.9
      mean_death: 1
    outputs: *fates

  fig3a:
    title: Deterministic resonances give way to noise-induced ones
    parameters:
      cv2_division: [1e-3, 0.1, 1]
      t_on: {log: [0.13, 5.5], num: 1200}
      mean_division: 2
      mean_death: 1.8
      cv2_death: 0.01

  fig3a_simulated:
    title: Simulated lineages at the parameters of Fig. 3a
    parameters:
      cv2_division: [1e-3, 0.1, 1]
      t_on: [0.14, 0.17, 0.2, 0.24, 0.28, 0.333, 0.41, 0.5, 0.58, 0.7, 0.83, 1, 1.15, 1.35, 1.6,
             1.9, 2.3, 2.9, 3.7, 4.8]
      mean_division: 2
      mean_death: 1.8
      cv2_death: 0.01
    outputs: [p_surv, p_simulated]
    lineages: 2000

  fig3b:
    title: Noise-induced resonances, with and without persistence
    parameters:
      cv2_death: [1e-3, 1e-2, 1e-1, 1]
      weight_division: [0.99, 1]
      weight_death: [0.99, 1]
      t_on: &windows {log: [0.13, 5.5], num: 500}
      mean_division: 1.8
      mean_death: 2
      cv2_division: 1

  fig3b_simulated:
    title: Simulated lineages at the parameters of Fig. 3b
    parameters:
      cv2_death: [1e-3, 1e-2, 1e-1]
      weight_division: [0.99, 1]
      weight_death: [0.99, 1]
      t_on: {log: [0.14, 5], num: 20}
      mean_division: 1.8
      mean_death: 2
      cv2_division: 1
    outputs: [p_surv, p_simulated]
    lineages: 2000

  fig3b_theory:
    title: The first generations against the window, for a fixed age at death
    parameters:
      weight_division: [0.99, 1]
      weight_death: [0.99, 1]
      t_on: *windows
      mean_division: 1.8
      mean_death: 2
      cv2_division: 1
      cv2_death: 0
    outputs: [p_surv, p_first_generation, p_second_generation_printed, p_first_cell]

  fig3c:
    title: The first-generation approximation beside the exact solution
    parameters:
      cv2_death: [0, 1e-3]
      t_on: {log: [0.108, 5.4], num: 192}
      mean_ratio: *map_ratios
      mean_division: 1.8
      cv2_division: 1
    outputs: [p_surv, p_first_generation]

  figS1:
    title: Constant rates under on-off treatment
    parameters:
      t_on: {log: [0.108, 5.4], num: 48}
      mean_ratio: {linear: [0.2, 2.5], num: 93}
      mean_division: 1.8
      cv2_division: 1
      cv2_death: 1
    outputs: [p_surv, p_constant_rates]

  figS2:
    title: The first generations against a fixed age at death
    parameters:
      mean_death: {linear: [0.01, 5.99], num: 300}
      t_on: 1
      mean_division: 1.8
      cv2_division: 1
      cv2_death: 0
    outputs: [p_surv, p_first_generation, p_second_generation_printed, p_first_cell]

  figS3:
    title: The jump at the first noise-induced resonance
    parameters:
      weight_division: [0.99, 1]
      weight_death: [0.99, 1]
      cv2_division: {log: [0.01, 10], num: 61}
      mean_division: [1, 1.5, 1.8, 2.5]
      t_on: 2
      mean_death: 2
      cv2_death: 0
    outputs: [p_surv, jump]

  figS4a:
    title: Noise-induced resonances under unequal windows
    parameters:
      on_off_ratio: [0.5, 1, 1.5]
      t_on: *windows
      mean_division: 1.8
      mean_death: 2
      cv2_division: 1
      cv2_death: 1e-3

  figS4b:
    title: Noise-induced resonances when the population grows or shrinks under the drug
    parameters:
      weight_division: [0.99, 1]
      weight_death: [0.99, 1]
      mean_division: [1.8, 2.94]
      t_on: *windows
      mean_death: 2
      cv2_division: 1
      cv2_death: 1e-3
    outputs: [p_surv, drug_growth_rate]

  figS5_division:
    title: Division noise in a constant environment, with log-normal ages
    parameters:
      cv2_division: *noise
      cv2_death: 0.5
      mean_division: 0.9
      mean_death: 1
      weight_division: 0.8
      weight_death: 0.8
      family_division: lognormal
      family_death: lognormal
    outputs: &fates_only [p_surv, nu_division, nu_death, nu_persistence]

  figS5_death:
    title: Death noise in a constant environment, with log-normal ages
    parameters:
      cv2_death: *noise
      cv2_division: 0.5
      mean_division: 0.9
      mean_death: 1
      weight_division: 0.8
      weight_death: 0.8
      family_division: lognormal
      family_death: lognormal
    outputs: *fates_only

# What a figure needs besides its datasets. For a sweep of your own, give the options of
# `survres plot` under its name: {x: t_on, y: dose, var: p_surv, sel: {cv2_death: 0.01}}.
figures:
  fig1: # drawn from the simulator, with no sweep
    parameters:
      mean_division: 1.8
      cv2_division: 0.1
      mean_death: 2
      cv2_death: 0.05
      t_on: 1.5
    duration: 9
    ancestors: 4
    seed: 1
  fig3b:
    cv2_death: [1e-1, 1e-2, 1e-3] # its sweep also holds 1, for Fig. S2
