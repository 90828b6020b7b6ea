"""One lag does not determine a queue: the study of Livny, Melamed and Tsiolis (1993).

One server is busy half the time, so with independent gaps the mean wait is 1.
"""

from pathlib import Path

import jax
import jax.numpy as jnp
from matplotlib.figure import Figure

import covary as cv

CUSTOMERS, WARM_UP, REPLICATIONS = 120_000, 20_000, 128
GAPS = cv.Exponential(2)
#: The half-width of the innovation and the sign, for each lag 1.
TES_FOR = {-0.55: (0.01044, -1), 0.0: (0.5, 1), 0.25: (0.2448, 1), 0.85: (0.01684, 1)}


@jax.jit
def mean_wait(gaps):
    def one(inputs):
        def serve(wait, change):
            return jnp.maximum(wait + change, 0), wait

        return jax.lax.scan(serve, 0.0, inputs["service"] - inputs["gaps"])[1][WARM_UP:].mean()

    inputs = cv.Inputs(gaps=gaps, service=cv.Exponential(1))
    result = cv.replicate(one, inputs, CUSTOMERS, seed=1, replications=REPLICATIONS)
    return result.mean(), result.standard_error()


figure = Figure(figsize=(12, 3.8), layout="constrained")
left, middle, right = figure.subplots(1, 3)
waits = {"TES": [], "ARTA": []}
print("Lag 1             TES            ARTA")
for lag_1, (half, sign) in TES_FOR.items():
    models = {"TES": cv.TES(GAPS, [-half, half], [1], sign=sign), "ARTA": cv.ARTA(GAPS, [lag_1])}
    for name, model in models.items():
        waits[name].append(mean_wait(model))
    print(f"{lag_1:5.2f}", *(f"{own[-1][0]:8.2f} ± {own[-1][1]:.2f}" for own in waits.values()))

for name, model in models.items():
    left.semilogy(list(TES_FOR), [mean for mean, _ in waits[name]], "o-", label=name)
    middle.plot(model.correlation(range(301)))
    right.plot(model.sample(3000, seed=2), linewidth=0.5, zorder=2 - (name == "ARTA"))
left.set(xlabel="Lag 1 of the gaps", ylabel="Mean wait")
middle.set(xlabel="Lag", ylabel="Autocorrelation", title="Lag 1 of 0.85")
right.set(xlabel="Customer", ylabel="Gap", title="One path of each")
left.legend()
Path("build").mkdir(exist_ok=True)
figure.savefig("build/queue_table.png", dpi=110)
print("Wrote build/queue_table.png.")
