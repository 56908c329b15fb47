# Where the diffusion and its power law hold, as the volatility of the return grows.
name: stochastic-interest
seed: 2026
axes:
  u: {start: 1, stop: 1000, num: 13, scale: log}
  rho: 10%
  delta: 5%
  volatility: [0.05, 0.1, 0.15, 0.2, 0.3, 0.4]   # far out, psi falls as u^(-2 delta / volatility^2)
  distribution:                                  # all of mean 1
    gamma: {family: gamma, mean: 1, cv: 0.7}
    lognormal: {family: lognormal, mean: 1, cv: 1.5}
    pareto: {family: pareto, shape: 2.5, scale: 1.5}
  method: [diffusion, diffusion_power_law]
