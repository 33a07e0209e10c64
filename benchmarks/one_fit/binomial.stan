// The study's hierarchical binomial model, as a user would write it.
data {
  int N;
  int G;
  int trials;
  array[N] int y;
  array[N] int group;
}
parameters {
  real mu0;
  real<lower=0> tau;
  vector[G] z;
}
model {
  mu0 ~ normal(0, 4);
  tau ~ normal(0, 1);
  z ~ std_normal();
  y ~ binomial_logit(trials, mu0 + tau * z[group]);
}
