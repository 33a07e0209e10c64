// y ~ normal(mu[g], sigma), mu[g] ~ normal(mu0, tau),
// mu0 ~ normal(0, 1), sigma and tau ~ exponential(1).
//
// The group effects are integrated out, which leaves three parameters and the sufficient
// statistics below. They are drawn afterwards from their normal conditional.
data {
  int<lower=1> K;               // distinct group sizes; for the groups of each size:
  vector<lower=1>[K] size_of;   //   the size
  vector<lower=1>[K] count;     //   how many there are
  vector[K] mean_of;            //   the mean of their means
  vector<lower=0>[K] between;   //   the sum of squares of their means around it
  real<lower=0> within;         // the sum of squares within groups
  // Rough location and scale of (mu0, log sigma, log tau). They steer the sampler only.
  vector[3] centre;
  vector<lower=0>[3] scale;
}
transformed data {
  real within_df = dot_product(count, size_of - 1);
}
parameters {
  vector[3] z;
}
transformed parameters {
  real mu0 = centre[1] + scale[1] * z[1];
  real sigma = exp(centre[2] + scale[2] * z[2]);
  real tau = exp(centre[3] + scale[3] * z[3]);
}
model {
  real variance = square(sigma);
  // The priors, and the Jacobians log(sigma) and log(tau) less their constants.
  target += -0.5 * square(mu0) - sigma - tau + scale[3] * z[3];
  target += (1 - within_df) * scale[2] * z[2] - 0.5 * within / variance;
  for (k in 1 : K) {
    real v = square(tau) + variance / size_of[k];
    target += -0.5 * (count[k] * log(v) + (between[k] + count[k] * square(mean_of[k] - mu0)) / v);
  }
}
