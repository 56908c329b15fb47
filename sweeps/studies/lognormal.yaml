# Moment approximations under a heavy tail (Milanes and Hinojosa, table 1.2).
name: lognormal
axes:
  u: [100, 1000]
  rho: {start: 0.05, stop: 0.3, step: 0.05}
  distribution:
    lognormal: {family: lognormal, mu: -1.62, sigma: 1.8}
  method: [diffusion, renyi, lundberg_1964, de_vylder_grandell, de_vylder]
