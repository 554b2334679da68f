# From a plate of counts to a regimen that spares the marrow. Times are in hours, levels in nM.
# The counts are simulated, and the numbers of the marrow and of the doses are invented.
# This amends config.yaml, so name the results to leave the paper out:
#
#     snakemake --cores all results/searches/week results/figures/doses.png --configfile config/regimen.yaml
calibrations:
  plate:
    time_unit: h
    parameters:
      cycle: {estimate: [10, 100]}
      kill: {estimate: [0.001, 1]}
      ec50: {estimate: [1, 1000]}
      seeded: {estimate: [100, 10000]}
      level: 0
      hours_on: 72
    model:
      types:
        cell: &fitted
          - {event: division, mean: cycle, cv2: 0.1}
          - {event: death, rate: kill, response: {e0: 0, emax: 1, ec50: ec50, hill: 2}}
      drugs:
        drug: {kind: pulses, level: level, t_on: hours_on, count: 1}
    data:
      - kind: counts
        file: ../examples/plate/counts.csv
        plate: ../examples/plate/wells.csv
        set: {level: dose_nM, hours_on: exposure_h}
        cells: seeded
    bootstrap: 40

sweeps:
  doses:
    calibration: plate
    samples: fit
    parameters:
      dose: {linear: [0, 150], num: 16}
      cells: 2 # one of each type, so that a count is a fold change
      time: 168
      level: null
      hours_on: null
    model:
      types:
        tumour: *fitted
        marrow: # it has four times the tumour's EC50
          - {event: division, rate: 0.005}
          - {event: death, rate: 0.05, response: {e0: 0, emax: 1, ec50: 4 * ec50, hill: 2}}
      mix: {tumour: 0.5, marrow: 0.5}
      drugs:
        drug: {kind: doses, amount: dose, every: 24, count: 5, half_life: 12}
    measures:
      burden: mean_cells(tumour)
      nadir: lowest(marrow)
    outputs: []
    tol: 1e-4

searches:
  week:
    sweep: doses
    vary_each: {drug: [0, 150]}
    minimise: burden
    constraints: [nadir >= 0.4]
    over: 0.9
    trade_off: {nadir: [0.3, 0.4, 0.55, 0.7]}
