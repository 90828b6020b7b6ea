"""What a model and its data are compared on. Fits and checks both use it."""
