// Linear regression with the prior 1/sigma, whose leave-one-out predictions are exactly Student-t.
data {
  int<lower=1> N;
  vector[N] x;
  vector[N] y;
}
parameters {
  real intercept;
  real slope;
  real<lower=0> sigma;
}
transformed parameters {
  vector[N] mu = intercept + slope * x;
}
model {
  target += -log(sigma);
  y ~ normal(mu, sigma);
}
generated quantities {
  vector[N] log_lik;
  vector[N] cdf;
  vector[N] y_rep;  // --calibrate simulates its datasets from this
  for (i in 1:N) {
    log_lik[i] = normal_lpdf(y[i] | mu[i], sigma);
    cdf[i] = normal_cdf(y[i] | mu[i], sigma);
    y_rep[i] = normal_rng(mu[i], sigma);
  }
}
