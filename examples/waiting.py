"""How long customers wait depends on the autocorrelation of the gaps between them.

One server is busy half the time. With independent gaps the mean wait is 1.
"""

import jax
import jax.numpy as jnp
import numpy as np
import simpy

import covary as cv

CUSTOMERS, WARM_UP, REPLICATIONS = 5000, 1000, 1000


def inputs_with(lag_1):
    return cv.Inputs(gaps=cv.ARTA(cv.Exponential(2), [lag_1]), service=cv.Exponential(1))


def wait_in_simpy(streams):
    env, waits = simpy.Environment(), []
    server = simpy.Resource(env)

    def customer(service):
        arrived = env.now
        with server.request() as turn:
            yield turn
            waits.append(env.now - arrived)
            yield env.timeout(service)

    def arrivals():
        for _ in range(CUSTOMERS):
            env.process(customer(streams["service"]()))
            yield env.timeout(streams["gaps"]())

    env.process(arrivals())
    env.run()
    return np.mean(waits[WARM_UP:])


def wait_in_jax(inputs):
    """The same queue, by Lindley's recursion."""

    def serve(wait, change):
        return jnp.maximum(wait + change, 0), wait

    return jax.lax.scan(serve, 0.0, inputs["service"] - inputs["gaps"])[1][WARM_UP:].mean()


print(f"       Replication 0    {REPLICATIONS:,} replications")
print("Lag 1  SimPy    JAX     Mean   95% interval")
for lag_1 in (-0.55, 0.0, 0.25, 0.85):
    inputs = inputs_with(lag_1)
    one = wait_in_simpy(inputs.stream(seed=1))
    many = cv.replicate(wait_in_jax, inputs, CUSTOMERS, seed=1, replications=REPLICATIONS)
    low, high = many.interval()
    print(
        f"{lag_1:5.2f}  {one:.3f}  {many.values[0]:.3f}    {many.mean():.3f}"
        f"   {low:.3f} to {high:.3f}"
    )
