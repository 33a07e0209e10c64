"""Whether a fit's log_lik, cdf, y_rep and y describe one distribution; see docs/verifying.md.

Each check rests on what holds for any posterior, however badly its model fits the data.
"""
