# Exponential tilting down to psi = 1.5e-53 (Milanes and Hinojosa, sections 2.3 to 2.5).
name: light-tails
seed: 2026
axes:
  u: {start: 0, stop: 30, step: 5}
  rho: [0.4, 1, 4]
  distribution:
    exponential: {family: exponential, rate: 5}
    two-exponential: {family: hyperexponential, weights: [0.5, 0.5], rates: [3, 7]}
    gamma: {family: gamma, shape: 0.5, rate: 0.5}
  method: [tilting]
