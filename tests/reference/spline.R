# Writes tests/fixtures/spline.json: brms's basis for s(x, k), through products that do not
# depend on its rotation. Run from the project's root with `Rscript tests/reference/spline.R`.
library(brms)
cases <- lapply(list(c(60, 6), c(250, 12), c(500, 48), c(2500, 12)), function(case) {
  n <- case[1]
  x <- 2 * sin(seq_len(n)^2)
  formula <- as.formula(sprintf("y ~ s(x, k = %d)", case[2]))
  basis <- make_standata(formula, data.frame(x = x, y = 0 * x))
  list(
    n = n, k = case[2],
    linear = basis$Xs[1:12, 1],
    singular_values = svd(basis$Zs_1_1)$d,
    covariance = tcrossprod(basis$Zs_1_1[1:12, ])
  )
})
versions <- lapply(c(brms = "brms", mgcv = "mgcv"), function(p) format(packageVersion(p)))
jsonlite::write_json(list(versions = versions, cases = cases), "tests/fixtures/spline.json",
  digits = I(12), auto_unbox = TRUE
)
