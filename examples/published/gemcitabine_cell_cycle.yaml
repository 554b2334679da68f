# Gemcitabine and the cell cycle. Times are in hours, and the level is in nM.
# Model: Gross et al. 2023, Nature Communications.
# Parameters: github.com/meyer-lab/DrugResponseModel.jl
#
# The cycle is a ring of 28 stages, in 8 blocks. A block's stages share one rate, which the drug
# moves from e0 to emax. Its first stage names that (&block1), and the others reuse it (*block1).
#
#     model = sr.load_model("examples/published/gemcitabine_cell_cycle.yaml", level=30)
#     sr.mean_cells(model, 95, cells=1)    # 0.666302
parameters:
  level: 5
model:
  types:
    block1a:
      - &block1
        event: switch
        to: block1b
        rate: 1
        response: {e0: 1.99713, emax: 2, <<: &curve {ec50: 5.17319, hill: 1.8511}}
    block1b: [{<<: *block1, to: block2a}]

    block2a:
      - &block2
        event: switch
        to: block2b
        rate: 1
        response: {e0: 0.10733, emax: 0.324095, <<: *curve}
    block2b: [{<<: *block2, to: block3a}]

    block3a:
      - &block3
        event: switch
        to: block3b
        rate: 1
        response: {e0: 1.99997, emax: 0.503695, <<: *curve}
    block3b: [{<<: *block3, to: block4a}]

    block4a:
      - &block4
        event: switch
        to: block4b
        rate: 1
        response: {e0: 0.988148, emax: 0.293661, <<: *curve}
    block4b: [{<<: *block4, to: block5a}]

    block5a:
      - &block5
        event: switch
        to: block5b
        rate: 1
        response: {e0: 1.74038, emax: 0.416597, <<: *curve}
    block5b: [{<<: *block5, to: block5c}]
    block5c: [{<<: *block5, to: block5d}]
    block5d: [{<<: *block5, to: block5e}]
    block5e: [{<<: *block5, to: block6a}]

    block6a:
      - &block6
        event: switch
        to: block6b
        rate: 1
        response: {e0: 1.99998, emax: 0.220342, <<: *curve}
      - &death {event: death, rate: 0.0768722, response: {e0: 0, emax: 1, <<: *curve}}
    block6b: [{<<: *block6, to: block6c}, *death]
    block6c: [{<<: *block6, to: block6d}, *death]
    block6d: [{<<: *block6, to: block6e}, *death]
    block6e: [{<<: *block6, to: block7a}, *death]

    block7a:
      - &block7
        event: switch
        to: block7b
        rate: 1
        response: {e0: 0.20115, emax: 0.261569, <<: *curve}
    block7b: [{<<: *block7, to: block7c}]
    block7c: [{<<: *block7, to: block7d}]
    block7d: [{<<: *block7, to: block7e}]
    block7e: [{<<: *block7, to: block8a}]

    block8a:
      - &block8
        event: switch
        to: block8b
        rate: 1
        response: {e0: 1.84866, emax: 1.88773, <<: *curve}
    block8b: [{<<: *block8, to: block8c}]
    block8c: [{<<: *block8, to: block8d}]
    block8d: [{<<: *block8, to: block8e}]
    block8e: [{<<: *block8, event: division, to: block1a}]
  drugs:
    gemcitabine: {kind: constant, level: level}
outputs: [p_surv, growth_rate]
