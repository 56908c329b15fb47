# A renewal for three lines: gross against three programmes, under two stresses.
title: Three reinsurance programmes at renewal
currency: EUR m
model: company
target_psi: 0.5%
axes:
  u: [50, 100, 200, 400]
  years: [1, 5]
  correlation: 0.25
  book:
    plan:
      fire:
        claim_rate: 200
        rate_cv: 10%
        distribution: {family: generalized_pareto, shape: 0.45, scale: 1.6}
        premium: 920
        expenses: 22%
      motor:
        claim_rate: 15000
        rate_cv: 3%
        distribution: {family: lognormal, mean: 0.03, cv: 2}
        loss_ratio: 72%
        expenses: 20%
      group_life:
        premium: 34
        expenses: 10%
        policies:
          age: [35, 45, 55]
          benefit: [0.4, 0.8, 1.5]
          count: [4000, 2500, 1200]
          mortality: {makeham: {a: 0.0007, b: 0.00005, c: 1.0965}}
  programme:
    gross: {}
    tower:
      first: {line: fire, retention: 10, cover: 15, aggregate_deductible: 10, reinstatements: 5, premium: 62}
      second: {line: fire, retention: 25, cover: 275, reinstatements: 2, reinstatement_rates: [0, 100%], rate_on_line: 21%}
    high_layer:
      top: {line: fire, retention: 50, cover: 450, reinstatements: 1, reinstatement_rates: 100%, loading: 50%}
      quota: {line: motor, ceded: 30%, commission: 24%}
    stop_loss:
      whole: {stop_loss: 1350, cover: 400, loading: 120%}
  method: [exact, normal]
scenarios:
  plan: {}
  more_claims: {frequency_factor: 1.1}
  larger_claims: {severity_factor: 1.1}
