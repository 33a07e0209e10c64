# One replicate by the paper's route: brms with its defaults, loo and goftest.
# Usage: Rscript brms_route.R MODEL DATA.csv CACHE_FOLDER. Prints one line of JSON.
# Compiling is not timed, and neither is simulating, which takes under a millisecond.
suppressPackageStartupMessages(library(brms))
arguments <- commandArgs(trailingOnly = TRUE)
model <- arguments[1]
data <- read.csv(arguments[2])
cache <- normalizePath(arguments[3])

# Debian's BH package is empty; rstan then needs a folder that holds only Boost's headers.
if (!dir.exists(system.file("include", "boost", package = "BH"))) {
  headers <- file.path(cache, "include")
  if (dir.create(headers, showWarnings = FALSE)) file.symlink("/usr/include/boost", headers)
  rstan::rstan_options(boost_lib = headers)
}

binomial_model <- startsWith(model, "binomial")
gaussian_model <- model %in% c("normal", "gamm")
covariates <- grep("^design", names(data), value = TRUE)
terms <- c(
  if (length(covariates)) c("0", "Intercept", covariates) else "1",
  if (model == "gamm") "s(x, k = 12)", "(1 | group)"
)
formula <- as.formula(paste(
  if (binomial_model) "y | trials(trials) ~" else "y ~", paste(terms, collapse = " + ")
))
priors <- if (gaussian_model) {
  prior(normal(0, 1), class = Intercept) + prior(exponential(1), class = sd) +
    prior(exponential(1), class = sigma)
} else if (length(covariates)) {
  prior(normal(0, 5), class = b) + prior(normal(0, 1.5), class = sd)
} else {
  prior(normal(0, 4), class = Intercept) + prior(normal(0, 1), class = sd)
}
if (model == "gamm") priors <- priors + prior(exponential(5), class = sds)
family <- if (gaussian_model) gaussian() else if (binomial_model) binomial() else poisson()
compiled <- brm(formula, data, family, priors, chains = 0, file = file.path(cache, model))

cpu <- function() sum(proc.time()[c("user.self", "sys.self")])
cauchy <- function(p, keep = TRUE) pcauchy(mean(keep / tanpi(p)), lower.tail = FALSE)
two_sided <- function(lower, upper) pmin(pmax(2 * pmin(lower, upper), 1e-300), 1 - 1e-16)
classical <- function(u) c(ks.test(u, "punif")$p.value, goftest::ad.test(u, "punif")$p.value)
all_tests <- function(u) {
  u <- sort(u)
  n <- length(u)
  i <- seq_len(n)
  pot <- two_sided(pbeta(u, i, n + 1 - i), pbeta(u, i, n + 1 - i, lower.tail = FALSE))
  prit <- two_sided(pbinom(i, n, u), pbinom(i - 1, n, u, lower.tail = FALSE))
  c(cauchy(pot, pot < 0.5), cauchy(prit, prit < 0.5), cauchy(two_sided(u, 1 - u)), classical(u))
}

set.seed(1)
start <- cpu()
fit <- suppressWarnings(
  update(compiled, newdata = data, chains = 4, recompile = FALSE, refresh = 0, seed = 1)
)
sampled <- cpu()
suppressWarnings({
  log_lik <- log_lik(fit)
  draws <- nrow(log_lik)
  weights <- weights(loo::psis(-log_lik, r_eff = rep(1, ncol(log_lik))), log = FALSE)
  mean <- posterior_epred(fit)
  y <- matrix(data$y, draws, nrow(data), byrow = TRUE)
  jitter <- matrix(runif(nrow(data)), draws, nrow(data), byrow = TRUE)
  if (gaussian_model) {
    cdf <- per_draw <- pnorm(y, mean, as.matrix(fit, variable = "sigma")[, 1])
  } else {
    trials <- data$trials[1]
    below <- if (binomial_model) pbinom(y - 1, trials, mean / trials) else ppois(y - 1, mean)
    cdf <- below + jitter * exp(log_lik)
    per_draw <- below + runif(length(y)) * exp(log_lik)
  }
  y_rep <- posterior_predict(fit)
  rank <- (y_rep < y) + jitter * (y_rep == y)
  pits <- list(
    colSums(weights * cdf), colSums(weights * rank), colMeans(cdf), colMeans(rank), cdf[1, ]
  )
  pvalues <- lapply(pits, function(u) all_tests(pmin(u, 1)))
  upc <- apply(apply(per_draw, 1, classical), 1, function(p) cauchy(pmin(p, 1 - 1 / draws)))
  diagnostics <- posterior::summarise_draws(as_draws_array(fit), "rhat", "ess_bulk", "ess_tail")
})
done <- cpu()

diagnostics <- diagnostics[!diagnostics$variable %in% c("lp__", "lprior"), ]
status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status") else "VmHWM: NA"
peak_kb <- as.numeric(gsub("\\D", "", grep("^VmHWM", status, value = TRUE)))
cat("\n", jsonlite::toJSON(auto_unbox = TRUE, na = "null", list(
  seconds = done - start, sampling = sampled - start, rhat = max(diagnostics$rhat),
  ess_bulk = min(diagnostics$ess_bulk), peak_mb = peak_kb / 1024
)), "\n", sep = "")
