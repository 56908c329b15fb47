# Six decades of a Makeham portfolio that is priced at 3% and earns 4%.
name: life-long-run
model: life
seed: 2026
axes:
  years: [1, 5, 10, 20, 30, 40, 50, 60]
  lives: [50, 100, 200]
  u: 2
  age: 40
  interest: 4%
  pricing_interest: 3%
  mortality:
    makeham:
      makeham: {a: 0.0007, b: 0.00005, c: 1.096478196143185}
  method: [cramer, cramer_bound, crude, simulation]
