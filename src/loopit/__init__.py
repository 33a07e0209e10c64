"""LOO-PIT predictive model checking."""
