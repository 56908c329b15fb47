"""What a real claims listing holds beside its claims: totals, payments, dates and sheets."""
