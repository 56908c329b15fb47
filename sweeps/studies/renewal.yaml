# How far the Poisson assumption misleads, as the waits between claims go from constant to bursty.
name: renewal
target_psi: 0.5%
axes:
  u: {start: 0, stop: 60, step: 5}
  rho: 20%
  distribution:
    gamma: {family: gamma, mean: 1, cv: 1.5}
    lognormal: {family: lognormal, mean: 1, cv: 1.5}
  waiting_time:                      # each of mean 1
    constant: {family: discrete, values: [1], probabilities: [1]}
    steady: {family: gamma, mean: 1, cv: 0.5}
    poisson: {family: exponential, mean: 1}
    bursty: {family: gamma, mean: 1, cv: [1.5, 3]}
  method: [exact]
