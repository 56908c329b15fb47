# Insolvency within two years, against Cramer's rate (Pusz and Rolski, table 4).
name: life-two-years
model: life
seed: 2026
axes:
  lives: {start: 50, stop: 1000, step: 50}
  years: 2
  age: 40
  premium: 0.01867836
  mortality:
    poland-1997: {qx: [0.00447815, 0.004915], first_age: 40}
  method: [cramer, cramer_bound, tilting]
simulation:
  replications: 20000
