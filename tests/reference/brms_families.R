# Writes tests/fixtures/brms_families.json. Run from the project's root:
#   Rscript tests/reference/brms_families.R
suppressMessages(library(brms))
cases <- list()
add <- function(call, y, density, cdf) {
  cases[[call]] <<- list(y = y, log_density = log(as.vector(density)), cdf = as.vector(cdf))
}
both <- function(call, name, y, ...) {
  at <- function(kind) sapply(y, get(paste0(kind, name), asNamespace("brms")), ...)
  add(call, y, at("d"), at("p"))
}
for (model in c("cumulative", "sratio", "cratio", "acat")) {
  for (link in c("logit", "probit", "cloglog", "cauchit", "softit")) {
    density <- get(paste0("d", model), asNamespace("brms"))
    p <- density(1:4, eta = 0.3, thres = t(c(-1, 0.2, 1.1)), disc = 1.4, link = link)
    add(sprintf("%s_%s(0.3, 1.4, [-1, 0.2, 1.1])", model, link), 1:4, p, cumsum(p))
  }
}
real <- c(-1.2, 0.1, 2.5)
both("asym_laplace(0.3, 1.7, 0.2)", "asym_laplace", real, 0.3, 1.7, 0.2)
both("gen_extreme_value(0.3, 1.7, 0.2)", "gen_extreme_value", real, 0.3, 1.7, 0.2)
both("inv_gaussian(1.3, 2.5)", "inv_gaussian", c(0.2, 1, 4), 1.3, 2.5)
both("shifted_lognormal(0.3, 1.7, 0.5)", "shifted_lnorm", c(0.6, 1, 4), 0.3, 1.7, 0.5)
counts <- c(0, 1, 2, 5)
both("discrete_weibull(0.7, 1.3)", "discrete_weibull", counts, 0.7, 1.3)
both("zero_inflated_poisson(2.5, 0.2)", "zero_inflated_poisson", counts, 2.5, 0.2)
both("zero_inflated_neg_binomial(2.5, 3, 0.2)", "zero_inflated_negbinomial", counts, 2.5, 3, 0.2)
both("zero_inflated_binomial(6, 0.3, 0.2)", "zero_inflated_binomial", counts, 6, 0.3, 0.2)
both("zero_inflated_beta(0.3, 4, 0.2)", "zero_inflated_beta", c(0, 0.1, 0.8), 1.2, 2.8, 0.2)
both("hurdle_poisson(2.5, 0.2)", "hurdle_poisson", counts, 2.5, 0.2)
both("hurdle_neg_binomial(2.5, 3, 0.2)", "hurdle_negbinomial", counts, 2.5, 3, 0.2)
both("hurdle_gamma(2.5, 2, 0.2)", "hurdle_gamma", counts, 2.5, 0.5, 0.2)
both("hurdle_lognormal(0.3, 1.7, 0.2)", "hurdle_lognormal", counts, 0.3, 1.7, 0.2)
jsonlite::write_json(cases, "tests/fixtures/brms_families.json", digits = 13)
