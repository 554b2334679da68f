title: Survival over the window and the dose
parameters:
  t_on: {log: [0.2, 6], num: 60}
  dose: {linear: [0.2, 3], num: 15}
  mean_division: 1.8
  cv2_division: 1
  mean_death: 2
  cv2_death: 1e-2
