# Writes tests/fixtures/goftest.json from R's goftest and ks.test. Run from the project's root:
#   Rscript tests/reference/goftest.R

set.seed(1)
settings <- expand.grid(n = c(5, 12, 60), power = c(1, 1.6))
samples <- lapply(seq_len(nrow(settings)), function(row) {
  u <- signif(runif(settings$n[row])^settings$power[row], 6)
  tests <- list(
    ad = goftest::ad.test(u, "punif"),
    cvm = goftest::cvm.test(u, "punif"),
    ks = ks.test(u, "punif", exact = TRUE)
  )
  c(list(u = u), lapply(tests, function(test) unname(c(test$statistic, test$p.value))))
})

a2 <- c(0.2, 0.25, 0.3, 0.5, 1, 1.5, 1.9, 2.1, 2.5, 4, 5.9)
w2 <- c(0.03, 0.05, 0.1, 0.2, 0.35, 0.46, 0.74)
tails <- lapply(c(8, 30, 250, 2500), function(n) {
  list(
    n = n,
    ad = goftest::pAD(a2, n, lower.tail = FALSE),
    cvm = goftest::pCvM(w2, n, lower.tail = FALSE)
  )
})
far_a2 <- c(6.5, 8, 12, 16, 20)
jsonlite::write_json(
  list(
    goftest = as.character(packageVersion("goftest")),
    samples = samples, a2 = a2, w2 = w2, tails = tails,
    far_a2 = far_a2, far_ad_limit = goftest::pAD(far_a2, lower.tail = FALSE, fast = FALSE)
  ),
  "tests/fixtures/goftest.json", auto_unbox = TRUE, digits = NA, pretty = TRUE
)
