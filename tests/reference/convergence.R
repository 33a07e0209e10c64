# Writes tests/fixtures/convergence.json: the posterior package's diagnostics of chains that the
# test builds in the same way. Run from the project's root.
library(posterior)
noise <- matrix(qnorm((seq_len(2000)^2 * sqrt(2)) %% 1), 500, 4)
ar <- function(rho) apply(noise, 2, function(e) as.numeric(stats::filter(e, rho, "recursive")))
chains <- list(
  independent = noise, slow = ar(0.9), antithetic = ar(-0.5), tied = round(ar(0.5)),
  shifted = sweep(noise, 2, c(0, 0, 0, 1), "+"), stretched = sweep(noise, 2, c(1, 1, 1, 3), "*")
)
cases <- lapply(chains, function(x) c(rhat(x), ess_bulk(x), ess_tail(x)))
jsonlite::write_json(list(posterior = format(packageVersion("posterior")), cases = cases),
  "tests/fixtures/convergence.json",
  digits = 6, auto_unbox = TRUE
)
