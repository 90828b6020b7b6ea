"""Tables in, samples out, and model files."""
