# Writes tests/fixtures/r_defaults.json: the p-values of ks.test and goftest::ad.test at their
# defaults, on both sides of n = 100, with ties and with PITs of 0 and 1. Run from the project's root:
#   Rscript tests/reference/r_defaults.R

set.seed(2)
shapes <- list(
  uniform = identity,
  shifted = function(u) u^1.3,
  far = function(u) u^2.5,
  even = function(u) (rank(u) - u) / length(u),
  tied = function(u) c(u[2], u[-1]),
  coarse = function(u) (floor(20 * u) + 0.5) / 20,
  zero = function(u) c(0, u[-1]),
  one = function(u) c(1, u[-1]),
  ends = function(u) c(0, 0, 1, u[-(1:3)])
)
samples <- list()
for (n in c(12, 99, 100, 250)) {
  for (shape in shapes) {
    u <- signif(shape(runif(n)), 6)
    samples[[length(samples) + 1]] <- list(
      u = u,
      ks_r = suppressWarnings(ks.test(u, "punif"))$p.value,
      ad_r = min(goftest::ad.test(u, "punif")$p.value, 1)
    )
  }
}
jsonlite::write_json(samples, "tests/fixtures/r_defaults.json", auto_unbox = TRUE, digits = NA)
