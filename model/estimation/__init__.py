"""The PA model: one Bayesian linear regression, whose mean gives the design and whose draws give its range."""
