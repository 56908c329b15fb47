# One year of a motor book, checked always or at its end, with a known or an uncertain claim rate.
name: solvency
title: One year of a motor book
time_unit: year
tolerance: 1e-5
axes:
  u: {start: 0, stop: 3e6, step: 5e5}
  claim_rate: 20000
  rho: 5%
  horizon: 1
  check_interval: [0, 1]
  rate_cv: [0, 3%]
  distribution:
    motor: {family: lognormal, mu: 7.2863675676502465, sigma: 1.2}   # a mean of 3,000
  method: [exact]
