# Approximations for a three-exponential fit to fire claims (Milanes and Hinojosa, table 1.1).
name: mixture
axes:
  u: [10, 100]
  rho: {start: 0.05, stop: 0.3, step: 0.05}
  distribution:
    mixture:
      family: hyperexponential
      weights: [0.0039793, 0.1078392, 0.8881815]
      rates: [0.014631, 0.190206, 5.514588]
  method: [cramer_lundberg, diffusion, de_vylder_grandell, beekman_bowers, de_vylder]
