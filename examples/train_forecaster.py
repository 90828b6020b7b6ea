"""Train a PyTorch forecaster on generated series, then train a model itself under torch.optim."""

import torch

import covary as cv
from covary.bridges.torch import Module

LAGS, BATCH = 12, 512

sunspots = cv.read_table(cv.example_path("sunspots.csv"))["SUNACTIVITY"] / 100
past, future = torch.tensor(sunspots.to_numpy(), dtype=torch.float32).split([220, 89])
model = cv.fit(past).model

torch.manual_seed(0)
network = torch.nn.Sequential(torch.nn.Linear(LAGS, 64), torch.nn.ReLU(), torch.nn.Linear(64, 1))
optimiser = torch.optim.Adam(network.parameters(), lr=0.003)


def error_on(windows):
    """That of forecasting the last value of each window from the others."""
    return torch.nn.functional.mse_loss(network(windows[:, :-1]), windows[:, -1:])


for step in range(500):  # every batch is new, so the network cannot memorise any
    batch = range(step * BATCH, (step + 1) * BATCH)
    optimiser.zero_grad()
    error_on(model.sample(LAGS + 1, seed=1, replications=batch, like=past)).backward()
    optimiser.step()

real = future.unfold(0, LAGS + 1, 1)
print("Root mean square error on real years that the fit never saw:")
print(f"  the network        {100 * error_on(real).sqrt().item():.1f}")
print(f"  last year's value  {100 * (real[:, -1] - real[:, -2]).square().mean().sqrt():.1f}")

truth = cv.ARTA(cv.Weibull(1.5, 2), [0.6])
module = Module(cv.ARTA(cv.Weibull(1, 1), [0.0]))
optimiser = torch.optim.Adam(module.parameters(), lr=0.05)
paths = truth.sample(100, seed=2, replications=100, like=past)
for _ in range(150):
    optimiser.zero_grad()
    (-module.log_prob(paths).mean()).backward()
    optimiser.step()
print(f"\nTrue:    {truth}\nTrained: {module.model}")
