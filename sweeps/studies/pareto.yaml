# Four estimators on Lomax claims, to compare their half-widths (Milanes and Hinojosa, section 3.5).
name: pareto
seed: 2026
axes:
  u: [0, 5, 10, 50, 100, 500, 1000]
  loss_ratio: [0.25, 0.5, 0.75]
  distribution:
    lomax: {family: pareto, shape: [1.5, 2.5], scale: 1}
  method:
    - crude
    - conditional
    - asmussen_binswanger
    - {name: asmussen_kroese, variance_reduction: none}   # as in print; our default is `control`
simulation:
  replications: 10000
