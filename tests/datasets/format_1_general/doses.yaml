# Times and levels are in the units of the table. To sweep the level, give it a range here or
# with --set. Any other kind of drug may take the place of the one below, such as
# {kind: pulses, level: level, t_on: 24, t_off: 48}.
title: Fit to doses.csv
parameters:
  level: 150.0
  period: 30.0
  half_life: 6.0
model:
  types:
    cell:
    - event: division
      family: gamma
      mean: 24.07673
      cv2: 0.03884732
      weight: 1.0
      response: {e0: 1.0, emax: 0.4008089, ec50: 29.02864, hill: 2.614418}
    - event: death
      family: gamma
      mean: 19.90923
      cv2: 0.2065153
      weight: 1.0
      response: {e0: 0.0, emax: 1.0, ec50: 10.2088, hill: 1.822451}
  drugs:
    drug: {kind: doses, amount: level, every: period, half_life: half_life}

# A record of the fit, for warnings and for `survres optimize`.
fit:
  survres: 0.1.0
  notes: ['Read 1000 rows: ages from ''age_h'', fates from ''fate''.']
  warnings: [The data set no upper limit on the steepness of division's response.]
  level: 0.95
  log_likelihood: -3042.3150465765675
  founders_left_out: 0
  doses:
    cells: {divided: 416, died: 422, censored: 162}
    longest: 42.3
    log_likelihood: -3042.3150465765675
    aic: 6102.630093153135
    intervals:
      mean_division: [23.358, 24.641]
      cv2_division: [0.034093, 0.044359]
      emax_division: [0.0, 0.58294]
      ec50_division: [12.595, 122.9]
      hill_division: [0.53354, .inf]
      mean_death: [18.589, 21.148]
      cv2_death: [0.18068, 0.23695]
      ec50_death: [7.6393, 15.088]
      hill_death: [1.1936, 2.739]
    candidates:
      division:
      - {family: gamma, persistence: false, mean: 24.077, cv2: 0.038847, weight: 1.0, emax: 0.40081, ec50: 29.029,
        hill: 2.6144, log_likelihood: -1353.0549, aic: 2716.1097}
      death:
      - {family: gamma, persistence: false, mean: 19.909, cv2: 0.20652, weight: 1.0, ec50: 10.209, hill: 1.8225,
        log_likelihood: -1689.2602, aic: 3386.5204}
  watched: {oldest_on: 42.3, oldest_off: 38.8, oldest_at_washout: 0.0, highest_level: 150.0}
  estimates: {family_division: gamma, mean_division: 24.07673, cv2_division: 0.03884732, weight_division: 1.0,
    e0_division: 1.0, emax_division: 0.4008089, ec50_division: 29.02864, hill_division: 2.614418, family_death: gamma,
    mean_death: 19.90923, cv2_death: 0.2065153, weight_death: 1.0, e0_death: 0.0, emax_death: 1.0, ec50_death: 10.2088,
    hill_death: 1.822451}
  seed: 0
  resampled: cells
  draws:
    family_division: [gamma, gamma, gamma, gamma, gamma]
    mean_division: [23.96692, 24.38811, 24.00982, 23.84201, 24.07757]
    cv2_division: [0.03572672, 0.03835541, 0.04367511, 0.03818799, 0.04135921]
    weight_division: [1.0, 1.0, 1.0, 1.0, 1.0]
    e0_division: [1.0, 1.0, 1.0, 1.0, 1.0]
    emax_division: [0.379864, 0.424156, 0.4366497, 0.4498155, 0.4164714]
    ec50_division: [19.12448, 45.68872, 20.02743, 27.06454, 22.98604]
    hill_division: [2.876673, 5.975075, 13.05796, 2.600968, 3.834016]
    family_death: [gamma, gamma, gamma, gamma, gamma]
    mean_death: [20.55138, 19.92861, 19.59245, 20.1622, 19.36288]
    cv2_death: [0.2137044, 0.2006436, 0.1913394, 0.2112182, 0.2138938]
    weight_death: [1.0, 1.0, 1.0, 1.0, 1.0]
    e0_death: [0.0, 0.0, 0.0, 0.0, 0.0]
    emax_death: [1.0, 1.0, 1.0, 1.0, 1.0]
    ec50_death: [7.227565, 13.05682, 10.26286, 11.20988, 13.44311]
    hill_death: [2.209275, 1.52553, 2.202055, 1.958961, 1.052924]
