"""A model with no population, for what takes many runs: left = start · exp(−k t)."""

import endosim as es

cell = es.Compartment("cell")
A, B = cell[es.Species("A")], cell[es.Species("B")]
k, start = es.Parameter("k", 0.5), es.Parameter("start", 10)

model = es.Model(
    "decay",
    processes=[es.Reaction(A, B, k=k, name="decay")],
    initial={A: start},
    observables={"left": A},
    scenarios={"little": {}, "much": {start: 20}},
)
simulation = es.Simulation(model, [1, 2])
