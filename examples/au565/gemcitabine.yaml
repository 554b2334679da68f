# AU565 cells under gemcitabine, which slows their cycle and kills after a delay. Times are hours.
# The data are not part of survres. docs/studies/au565.md says where to get them.
parameters:
  cycle: {estimate: [20, 80]}
  counts_cycle: {estimate: [20, 80]}
  spread: {estimate: [0.01, 1]}
  cycling: {estimate: [0.6, 1]}
  slowest: {estimate: [0.01, 1]}
  ec50: {estimate: [0.5, 200]}
  hill: {estimate: [0.5, 8]}
  background: {estimate: [1e-5, 0.01]}
  kill: {estimate: [1e-4, 1]}
  kill_ec50: {estimate: [0.5, 200]}
  kill_hill: {estimate: [0.5, 8]}
  delay: {estimate: [1, 500]}
  scatter: {estimate: [0.01, 1]}
  level: 0
model:
  types:
    cell:
      - event: division
        family: lognormal
        mean: cycle
        cv2: spread
        weight: cycling
        pace: {drug: drug, e0: 1, emax: slowest, ec50: ec50, hill: hill}
      - {event: death, rate: background}
      - event: death
        rate: kill
        response: {drug: damage, e0: 0, emax: 1, ec50: kill_ec50, hill: kill_hill}
  drugs:
    drug: {kind: constant, level: level}
    damage: {kind: effect, of: drug, half_life: delay}
data:
  - kind: film
    file: data/au565_cells.csv
    where: [drug=gemcitabine]
    birth: t_start_h
    end: t_end_h
    set: {level: dose_nM}
  # The untreated wells of the other experiment give it a cycle time of its own.
  - &untreated
    kind: counts
    file: data/au565_counts/Gemcitabine1_pop.csv
    plate: gemcitabine_wells.csv
    where: [dose_nM=0]
    set: {level: dose_nM, cycle: counts_cycle}
    sd: scatter
  - {<<: *untreated, file: data/au565_counts/Gemcitabine2_pop.csv}
  - {<<: *untreated, file: data/au565_counts/Gemcitabine3_pop.csv}
  # Its treated wells are predicted.
  - &treated {<<: *untreated, where: [dose_nM>0], hold_out: true}
  - {<<: *treated, file: data/au565_counts/Gemcitabine2_pop.csv}
  - {<<: *treated, file: data/au565_counts/Gemcitabine3_pop.csv}
