# Lomax claims of infinite variance and a finite horizon, out to u = 1e7 (Rolski, table 2).
name: pareto-finite
seed: 2026
axes:
  u: {start: 10, stop: 1e7, num: 7, scale: log}
  premium: 1
  claim_rate: 0.125
  horizon: 1000
  distribution:
    lomax: {family: pareto, shape: 1.5, scale: 1}
  method:
    - asmussen_kluppelberg
    - {name: asmussen_kluppelberg, label: asmussen_kluppelberg_power, tail: power}
    - ladder                         # his algorithm B, corrected
    - capped_ladder
    - largest_claim
    - simulation
