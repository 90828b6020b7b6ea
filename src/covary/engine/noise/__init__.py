"""From a seed to independent normal noise, at random or by a design."""
