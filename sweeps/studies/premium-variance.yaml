# Premiums by the variance principle; 0.2 with u = 4 is Pires's example 8.
name: premium-variance
axes:
  u: {start: 0, stop: 10, step: 1}
  variance_loading: [0.05, 0.1, 0.2, 0.5, 1]
  distribution:
    exponential: {family: exponential, rate: 3}
  method: [lundberg_bound, diffusion]
