# Three claim laws of mean 1: exact values, four approximations and a simulation.
name: quickstart
seed: 2026
axes:
  u: {start: 0, stop: 50, step: 5}
  rho: [0.1, 0.2, 0.4]
  distribution:
    gamma: {family: gamma, shape: 2, rate: 2}
    mixture: {family: hyperexponential, weights: [0.9, 0.1], rates: [1.8, 0.2]}
    lognormal: {family: lognormal, mu: -0.5, sigma: 1}
  method: [cramer_lundberg, de_vylder, beekman_bowers, diffusion, simulation]
simulation:
  replications: 20000
