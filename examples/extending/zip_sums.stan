// The model of zip.stan, from each group's sums.
data {
  int<lower=1> G;
  vector[G] zeros;      // how many of each group's counts are 0
  vector[G] positives;  // how many are not
  vector[G] total;      // their sum
}
parameters {
  real<lower=0, upper=1> theta;
  real mu;
  real<lower=0> tau;
  vector[G] z;
}
transformed parameters {
  vector[G] eta = mu + tau * z;
}
model {
  theta ~ beta(1, 4);
  mu ~ normal(0, 4);
  tau ~ normal(0, 1);
  z ~ std_normal();
  target += dot_product(zeros, log(theta + (1 - theta) * exp(-exp(eta))));
  target += dot_product(positives, log1m(theta) - exp(eta)) + dot_product(total, eta);
}
