"""What every model shares: parameters, seeds, noise, tiling, and arrays in and out."""
