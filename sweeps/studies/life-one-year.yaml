# One-year insolvency of 50 to 1000 lives (Pusz and Rolski, tables 1 to 3).
name: life-one-year
model: life
seed: 2026
axes:
  lives: {start: 50, stop: 1000, step: 50}
  u: [0, 0.3, 0.6]
  age: 40
  premium: 0.01867836
  mortality:
    poland-1997: {qx: [0.00447815], first_age: 40}
  method: [normal, chernoff, blackwell_hodges, blackwell_hodges_lattice, petrov, crude, tilting]
simulation:
  replications: 20000
