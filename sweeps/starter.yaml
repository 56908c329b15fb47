# A sweep for ruinsweep. Run it with `ruinsweep run` and this file's name; add --dry-run to see the plan.
model: surplus              # or company, life or sum
seed: 1
# time_unit: year           # for the report, as are title and currency
# target_psi: 0.5%          # also report the capital that keeps psi at or below this

# Every combination of the values below is one cell. An axis is a number, a list or a range.
axes:
  u: {start: 0, stop: 40, step: 5}    # initial capital
  rho: [0.1, 0.2]                     # safety loading; or give loss_ratio, or premium
  # delta: [0, 0.05]                  # force of interest; 0 by default
  # horizon: [10, inf]                # inf by default
  # claim_rate: 1                     # claims per unit of time
  # retention: [2, 5, inf]            # reinsure each claim above this ...
  # reinsurer_loading: 0.3            # ... at this loading
  # check_interval: 1                 # check solvency only at its multiples

  # Claim laws, under labels of your choice: see `ruinsweep list distributions`.
  distribution:
    light: {family: gamma, shape: 2, rate: 2}
    heavy: {family: lognormal, mu: -0.5, sigma: 1}
    # seen: {family: empirical, file: claims.csv, column: amount}
    # with_tail: {family: spliced, threshold: [5, 10], fit: {file: claims.csv, column: amount}}

  # See `ruinsweep list methods`. `exact` joins them, and each is compared with it.
  method: [de_vylder, diffusion, simulation]

simulation:
  replications: 20_000      # or a target in its place, such as `rel_halfwidth: 1%`
