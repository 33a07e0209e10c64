// Logistic regression on counts. Its generated quantities have the names that loopit looks for.
data {
  int<lower=1> N;
  vector[N] x;
  array[N] int<lower=0> trials;
  array[N] int<lower=0> y;
}
parameters {
  real intercept;
  real slope;
}
model {
  intercept ~ normal(0, 2);
  slope ~ normal(0, 2);
  y ~ binomial_logit(trials, intercept + slope * x);
}
generated quantities {
  vector[N] log_lik;
  vector[N] cdf;        // P(Y <= y)
  vector[N] cdf_below;  // P(Y < y), which only discrete data need
  for (i in 1:N) {
    real theta = inv_logit(intercept + slope * x[i]);
    log_lik[i] = binomial_lpmf(y[i] | trials[i], theta);
    cdf[i] = binomial_cdf(y[i] | trials[i], theta);
    cdf_below[i] = binomial_cdf(y[i] - 1 | trials[i], theta);
  }
}
