# Writes tests/fixtures/psis.json from R's loo. Run from the project's root:
#   Rscript tests/reference/psis.R
# The log ratios are quantiles of a golden-ratio sequence, which the test rebuilds.

log_ratios <- list(
  normal = function(q) qnorm(q),
  bounded = function(q) log(q),
  pareto_0.7 = function(q) -0.7 * log1p(-q),
  pareto_2 = function(q) -2 * log1p(-q),
  huge = function(q) 1e4 + 30 * qnorm(q),
  tied = function(q) round(qnorm(q), 1)
)
settings <- rbind(
  expand.grid(shape = names(log_ratios), draws = c(100, 4000), r_eff = 1),
  expand.grid(shape = c("normal", "pareto_2"), draws = c(10, 20, 21, 40), r_eff = 1),
  expand.grid(shape = "pareto_0.7", draws = 4000, r_eff = c(0.2, 2))
)

cases <- lapply(seq_len(nrow(settings)), function(row) {
  case <- as.list(settings[row, ])
  case$shape <- as.character(case$shape)
  q <- (seq_len(case$draws) * 0.6180339887498949) %% 1
  fit <- suppressWarnings(loo::psis(log_ratios[[case$shape]](q), r_eff = case$r_eff))
  w <- as.vector(weights(fit, log = FALSE))
  k <- loo::pareto_k_values(fit)
  c(case, list(
    pareto_k = if (is.finite(k)) k else "inf",
    largest = sort(w, decreasing = TRUE)[1:5],
    sum_of_squares = sum(w^2),
    weighted_q = sum(w * q)
  ))
})
jsonlite::write_json(
  list(loo = as.character(packageVersion("loo")), cases = cases),
  "tests/fixtures/psis.json", auto_unbox = TRUE, digits = NA, pretty = TRUE
)
