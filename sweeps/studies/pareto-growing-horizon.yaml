# Lomax claims of infinite variance, with a horizon of half the capital (Rolski, table 3).
name: pareto-growing-horizon
seed: 2026
axes:
  premium: 1
  claim_rate: 0.125
  distribution:
    lomax: {family: pareto, shape: 1.5, scale: 1}
  method:
    - asmussen_kluppelberg
    - {name: asmussen_kluppelberg, label: asmussen_kluppelberg_power, tail: power}
    - ladder                         # his algorithm B, corrected; it runs to his 100,000 paths
    - simulation
scenarios:
  u: [10, 100, 1e3, 1e4, 1e5, 1e6]
  horizon: [5, 50, 500, 5e3, 5e4, 5e5]
simulation: {rel_halfwidth: 1%, max_replications: 100000}
