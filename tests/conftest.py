import jax

# JAX's 64-bit mode stays off, as it is for most users. Warnings are errors (pyproject.toml).
jax.config.update("jax_numpy_rank_promotion", "raise")
