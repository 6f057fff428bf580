"""How likely each hypothesis is: the score, and what reweights it."""
