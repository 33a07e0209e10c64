// y is 0 with probability theta, and otherwise Poisson with its group's mean.
data {
  int<lower=1> N, G;
  array[N] int<lower=1, upper=G> group;
  array[N] int<lower=0> y;
}
parameters {
  real<lower=0, upper=1> theta;
  real mu;
  real<lower=0> tau;
  vector[G] z;
}
model {
  vector[G] eta = mu + tau * z;
  theta ~ beta(1, 4);
  mu ~ normal(0, 4);
  tau ~ normal(0, 1);
  z ~ std_normal();
  for (n in 1:N) {
    real count = log1m(theta) + poisson_log_lpmf(y[n] | eta[group[n]]);
    target += y[n] == 0 ? log_sum_exp(log(theta), count) : count;
  }
}
