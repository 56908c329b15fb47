# Tails of sums of light, lattice and heavy-tailed claims of mean 1.
name: sum-tails
model: sum
seed: 2026
axes:
  u: [25, 30, 40, 50, 60, 80]
  n: [10, 20]
  distribution:
    gamma: {family: gamma, shape: 0.5, rate: 0.5}
    discrete: {family: discrete, values: [0.5, 1, 10], probabilities: [0.45, 0.525, 0.025]}
    lognormal: {family: lognormal, mu: -0.5, sigma: 1}
    lomax: {family: pareto, shape: 2.5, scale: 1.5}
  method: [normal, chernoff, saddlepoint, lugannani_rice, asmussen_kroese, simulation]
simulation:
  replications: 50000
