"""From a fit's pointwise quantities to every kind of PIT."""
