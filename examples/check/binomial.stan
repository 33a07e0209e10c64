// Logistic regression on counts.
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
