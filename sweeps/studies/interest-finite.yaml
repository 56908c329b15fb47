# The diffusion approximation under interest, for finite horizons (Silva, tables 1 to 15).
name: interest-finite
seed: 2026
axes:
  u: [3, 5, 10]
  horizon: [10, 50]
  rho: 0.1
  delta: [0.01, 0.05, 0.1]
  distribution:
    gamma: {family: gamma, shape: 2.25, rate: 1.5}
    exponential: {family: exponential, mean: 1.5}
    uniform: {family: uniform, low: 1, high: 2}
  method: [diffusion, diffusion_implicit, crude, simulation]
