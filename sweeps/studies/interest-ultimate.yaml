# The diffusion approximation under interest, for an infinite horizon (Silva, tables 16 to 19).
name: interest-ultimate
seed: 2026
axes:
  u: [3, 5, 10, 15, 20]
  rho: 0.1
  delta: [0.01, 0.05, 0.1]
  distribution:
    gamma: {family: gamma, shape: 2.25, rate: 1.5}
    exponential: {family: exponential, mean: 1.5}
    uniform: {family: uniform, low: 1, high: 2}
  method: [diffusion, diffusion_bound, local_lundberg_bound, crude, local_tilting]
