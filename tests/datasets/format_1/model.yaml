# Times are in the unit of the table's durations. The off_ parameters come from the controls.
# To solve or sweep this model, fill in t_on below or give --t-on on the command line.
title: Fit to simulated_cells.csv
parameters:
  family_division: gamma
  mean_division: 30.49374
  cv2_division: 0.1097938
  weight_division: 1.0
  family_death: gamma
  mean_death: 21.93554
  cv2_death: 0.02909944
  weight_death: 1.0
  off_family_division: gamma
  off_mean_division: 24.59889
  off_cv2_division: 0.05298577
  off_weight_division: 1.0
  # t_on: 24     # or a range to sweep, such as {log: [6, 96], num: 50}
  # t_off: 24

# A record of the fit. Only `survres optimize` reads it.
fit:
  survres: 0.1.0
  notes: ['Read 800 rows: ages from ''duration_h'', fates from ''fate''.']
  warnings: ['Control: No cell died, so there is no death law: in the model, death never comes. 400 cells
      cannot rule out a rare or a late death.']
  level: 0.95
  log_likelihood: -1799.6346668208405
  treated:
    cells: {divided: 64, died: 220, censored: 116}
    longest: 30.67
    log_likelihood: -940.8384679555115
    aic: 1889.676935911023
    intervals:
      mean_division: [28.117, 33.891]
      cv2_division: [0.080821, 0.15311]
      mean_death: [21.481, 22.419]
      cv2_death: [0.02443, 0.035016]
    candidates:
      division:
      - {family: gamma, persistence: false, mean: 30.494, cv2: 0.10979, weight: 1.0, log_likelihood: -302.8015,
        aic: 609.603}
      - {family: lognormal, persistence: false, mean: 32.549, cv2: 0.1637, weight: 1.0, log_likelihood: -302.8731,
        aic: 609.7462}
      - {family: gamma, persistence: true, mean: 30.494, cv2: 0.10979, weight: 1.0, log_likelihood: -302.8015,
        aic: 611.603}
      - {family: lognormal, persistence: true, mean: 32.549, cv2: 0.1637, weight: 1.0, log_likelihood: -302.8731,
        aic: 611.7462}
      death:
      - {family: gamma, persistence: false, mean: 21.936, cv2: 0.029099, weight: 1.0, log_likelihood: -638.037,
        aic: 1280.074}
      - {family: lognormal, persistence: false, mean: 21.965, cv2: 0.030859, weight: 1.0, log_likelihood: -638.7097,
        aic: 1281.4193}
      - {family: gamma, persistence: true, mean: 21.936, cv2: 0.029099, weight: 1.0, log_likelihood: -638.037,
        aic: 1282.074}
      - {family: lognormal, persistence: true, mean: 21.965, cv2: 0.030859, weight: 1.0, log_likelihood: -638.7097,
        aic: 1283.4193}
  control:
    cells: {divided: 267, died: 0, censored: 133}
    longest: 46.86
    log_likelihood: -858.796198865329
    aic: 1721.592397730658
    intervals:
      mean_division: [23.955, 25.277]
      cv2_division: [0.045163, 0.06269]
    candidates:
      division:
      - {family: gamma, persistence: false, mean: 24.599, cv2: 0.052986, weight: 1.0, log_likelihood: -858.7962,
        aic: 1721.5924}
      - {family: gamma, persistence: true, mean: 24.599, cv2: 0.052986, weight: 1.0, log_likelihood: -858.7962,
        aic: 1723.5924}
      - {family: lognormal, persistence: false, mean: 24.641, cv2: 0.057362, weight: 1.0, log_likelihood: -860.9026,
        aic: 1725.8051}
      - {family: lognormal, persistence: true, mean: 24.641, cv2: 0.057362, weight: 1.0, log_likelihood: -860.9026,
        aic: 1727.8051}
  estimates: {family_division: gamma, mean_division: 30.49374, cv2_division: 0.1097938, weight_division: 1.0,
    family_death: gamma, mean_death: 21.93554, cv2_death: 0.02909944, weight_death: 1.0, off_family_division: gamma,
    off_mean_division: 24.59889, off_cv2_division: 0.05298577, off_weight_division: 1.0}
  seed: 0
  draws:
    family_division: [lognormal, gamma, lognormal, lognormal, lognormal, gamma, gamma, gamma, gamma, gamma,
      lognormal, lognormal, lognormal, gamma, lognormal, lognormal, gamma, lognormal, gamma, gamma]
    mean_division: [33.07975, 28.67742, 31.76991, 31.11761, 32.40198, 28.31461, 30.31169, 30.86929, 30.02186,
      30.07267, 28.84978, 30.4924, 22.69752, 30.03795, 33.40327, 29.71284, 30.33904, 31.04077, 34.72708,
      29.84501]
    cv2_division: [0.1976941, 0.07858244, 0.1259249, 0.1512374, 0.1463263, 0.06477926, 0.1214716, 0.1110575,
      0.09047336, 0.1310328, 0.1267221, 0.1451802, 0.07006576, 0.1047485, 0.1783063, 0.1137772, 0.1120656,
      0.1522119, 0.1517303, 0.1133762]
    weight_division: [1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 0.3693468, 1.0, 1.0,
      1.0, 1.0, 1.0, 1.0, 1.0]
    family_death: [gamma, gamma, gamma, gamma, gamma, gamma, gamma, gamma, gamma, gamma, gamma, gamma,
      gamma, gamma, gamma, gamma, gamma, gamma, gamma, gamma]
    mean_death: [22.28013, 21.83154, 21.84397, 21.83606, 21.87704, 21.81745, 22.27176, 21.56302, 21.99563,
      21.98734, 21.96994, 22.13499, 21.5593, 22.04452, 22.21639, 22.37282, 21.85612, 21.76879, 21.64193,
      21.95393]
    cv2_death: [0.02879954, 0.02997511, 0.02843227, 0.02595669, 0.02820329, 0.02785116, 0.03080549, 0.03049023,
      0.02735434, 0.02654341, 0.02866578, 0.02756897, 0.02911205, 0.02881025, 0.02832387, 0.03008844,
      0.03017764, 0.02635348, 0.02983003, 0.03037646]
    weight_death: [1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0,
      1.0, 1.0, 1.0]
    off_family_division: [gamma, gamma, gamma, gamma, gamma, gamma, lognormal, gamma, gamma, gamma, gamma,
      gamma, gamma, gamma, lognormal, gamma, gamma, gamma, gamma, gamma]
    off_mean_division: [24.27025, 24.31574, 24.73253, 24.50439, 25.6259, 25.05896, 24.95051, 24.88198,
      24.75913, 25.1387, 24.89581, 24.65549, 24.14383, 24.93379, 25.35316, 24.2003, 24.82557, 24.84901,
      25.02733, 25.09778]
    off_cv2_division: [0.05727549, 0.05098418, 0.05057689, 0.05483838, 0.05854032, 0.05299669, 0.0554136,
      0.04658746, 0.05077632, 0.05114432, 0.04973206, 0.0655861, 0.05412611, 0.05035824, 0.06084661, 0.05392216,
      0.05737749, 0.05345221, 0.0492242, 0.05541103]
    off_weight_division: [1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0,
      1.0, 1.0, 1.0, 1.0]
