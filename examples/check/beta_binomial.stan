// The same regression with overdispersion.
data {
  int<lower=1> N;
  vector[N] x;
  array[N] int<lower=0> trials;
  array[N] int<lower=0> y;
}
parameters {
  real intercept;
  real slope;
  real<lower=0> phi;
}
transformed parameters {
  vector[N] a = phi * inv_logit(intercept + slope * x);
  vector[N] b = phi - a;
}
model {
  intercept ~ normal(0, 2);
  slope ~ normal(0, 2);
  phi ~ lognormal(2, 2);
  y ~ beta_binomial(trials, a, b);
}
