# Two drugs, together or in turns: the chance of resistance from 1e9 cells. Times are in days.
# Division, natural death and mutation are those of Bozic et al. 2013, eLife 2:e00747.
# Each drug is on for half of every period, so both schedules give the same amount of each.
title: The chance that resistance to both drugs takes hold, from 1e9 sensitive cells
parameters:
  period: {log: [1, 112], num: 40}
  in_turns: [0, 1] # 0: the drugs are on together. 1: the second is on while the first is off
  additive: [0, 1] # 1: the drugs' kill rates add up. 0: together they kill no faster than one
  cross: [0, 1] # sites at which one mutation resists both drugs
  sites: 50 # sites at which a mutation resists one drug, for each of the two
  u: 0.5e-9 # the chance that a daughter mutates at one site
  kill: 0.1 # the death rate that one drug adds while it is on
  cells: 1e9
model:
  types:
    sensitive:
      - event: division
        rate: 0.14
        mutation: {resists_first: sites * u, resists_second: sites * u, resists_both: cross * u}
      - &natural {event: death, rate: 0.13}
      - &by_first {event: death, rate: kill, response: {drug: first, e0: 0, slope: 1}}
      - event: death
        rate: kill
        response:
          - {drug: second, e0: 0, slope: 1}
          - {drug: first, e0: 1, slope: additive - 1}
    resists_first:
      - &one_step {event: division, rate: 0.14, mutation: {resists_both: (sites + cross) * u}}
      - *natural
      - {event: death, rate: kill, response: {drug: second, e0: 0, slope: 1}}
    resists_second: [*one_step, *natural, *by_first]
    resists_both:
      - {event: division, rate: 0.14}
      - *natural
  drugs:
    first: {kind: pulses, t_on: period / 2}
    second: {kind: pulses, t_on: period / 2, start: in_turns * period / 2}
  mix: {sensitive: 1} # no resistant cell at the start, so as to see what the treatment adds
outputs: [p_relapse]
rtol: 1e-6
