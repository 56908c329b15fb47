# The safest retention: ceding claims calms the book, and the reinsurer's loading eats its margin.
name: reinsurance
target_psi: 0.5%
axes:
  u: [20, 40]
  rho: 20%
  retention: [{start: 1, stop: 6, step: 0.5}, 7, 8, 10, 14, 20, 30]
  reinsurer_loading: [25%, 30%, 40%, 60%]
  distribution:
    lognormal: {family: lognormal, mu: 0, sigma: 1}
  method: [cramer_lundberg, de_vylder]
