// y ~ group * week + (1 | id) on the trial itself, beta-binomial or negative binomial, with the
// intercept centred as brms centres it and brms's gamma(0.01, 0.01) prior on phi.
// It is fitted once, so it is written plainly.
data {
  int<lower=1> N;
  int<lower=1> G;
  int<lower=1> P;
  array[N] int<lower=0> y;
  int<lower=1> trials;
  array[N] int<lower=1, upper=G> id;
  matrix[N, P] design;
  int<lower=0, upper=1> bounded;  // 1: beta-binomial; 0: negative binomial
  real<lower=0> intercept_sd;
  real<lower=0> beta_sd;
  real<lower=0> tau_scale;
  int<lower=0, upper=1> tau_cauchy;  // 1: half-Cauchy; 0: half-normal
}
transformed data {
  row_vector[P] design_mean = rep_row_vector(1.0 / N, N) * design;
}
parameters {
  real intercept;
  vector[P] beta;
  real<lower=0> tau;
  real<lower=0> phi;
  vector[G] z;
}
transformed parameters {
  vector[G] a = intercept - design_mean * beta + tau * z;
}
model {
  vector[N] eta = a[id] + design * beta;
  intercept ~ normal(0, intercept_sd);
  beta ~ normal(0, beta_sd);
  phi ~ gamma(0.01, 0.01);
  z ~ std_normal();
  if (tau_cauchy) {
    tau ~ cauchy(0, tau_scale);
  } else {
    tau ~ normal(0, tau_scale);
  }
  if (bounded) {
    y ~ beta_binomial(trials, inv_logit(eta) * phi, inv_logit(-eta) * phi);
  } else {
    y ~ neg_binomial_2_log(eta, phi);
  }
}
