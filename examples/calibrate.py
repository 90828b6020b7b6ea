"""Calibrate an input to an observed output, by gradient descent through the simulation.

A queue's records give the mean wait and the server's load, but not the gaps between arrivals. Which
mean and autocorrelation of the gaps would explain them?
"""

import jax
import jax.numpy as jnp
import optax

import covary as cv

OBSERVED = {"wait": 1.32, "load": 0.5}  # what gaps of mean 2 with a lag 1 of 0.25 give


def simulate(inputs):
    def serve(wait, change):
        return jnp.maximum(wait + change, 0), wait

    waits = jax.lax.scan(serve, 0.0, inputs["service"] - inputs["gaps"])[1]
    return {"wait": waits[200:].mean(), "load": inputs["service"].sum() / inputs["gaps"].sum()}


params, build = cv.unconstrained(cv.ARTA(cv.Exponential(3), [0.0]))
optimiser = optax.adam(optax.cosine_decay_schedule(0.05, 150))


def loss(params, key):
    inputs = cv.Inputs(gaps=build(params), service=cv.Exponential(1))
    found = cv.replicate(simulate, inputs, 2000, seed=key, replications=128).mean()
    return sum(jnp.log(found[name] / OBSERVED[name]) ** 2 for name in OBSERVED)


@jax.jit
def improve(params, state, key):
    error, gradient = jax.value_and_grad(loss)(params, key)
    updates, state = optimiser.update(gradient, state)
    return optax.apply_updates(params, updates), state, error


state = optimiser.init(params)
for step in range(151):
    params, state, error = improve(params, state, jax.random.key(step))
    if step % 30 == 0:
        gaps = build(params)
        print(
            f"Step {step:3}: loss {error:.5f}, mean gap {gaps.marginal.mean():.3f}, "
            f"lag 1 {gaps.correlation([1])[0]:.3f}"
        )
