import socket
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import covary as cv

MODEL = cv.ARTA(cv.Exponential(2), [0.6, 0.2])

PROCESS = """
import sys, jax, numpy as np
address, number, path = sys.argv[1:]
jax.config.update("jax_num_cpu_devices", 2)
jax.distributed.initialize(address, 2, int(number), coordinator_bind_address=address)
import covary as cv
model, mesh = cv.load(path + ".json"), jax.make_mesh((4,), ("replications",))
paths = model.sample(20, seed=1, replications=8, mesh=mesh)
peaks = cv.replicate(jax.numpy.max, model, 20, seed=1, replications=1001, mesh=mesh)
np.savez(path + number, paths=paths, peaks=peaks.values, mean=peaks.mean())
"""


@pytest.mark.parametrize("shape", [(4,), (2, 2)])
def test_any_count_is_shared_out_and_gives_the_same_values(shape):
    mesh = jax.make_mesh(shape, ("a", "b")[: len(shape)])
    history = np.arange(1.0, 15).reshape(7, 2)
    keywords = {"seed": 1, "replications": 7, "history": history, "design": "latin"}
    chunks = list(MODEL.chunks(20, size=10, mesh=mesh, **keywords))
    assert (type(chunks[0]), chunks[0].dtype) == (np.ndarray, np.float64)
    np.testing.assert_allclose(np.hstack(chunks), MODEL.sample(20, **keywords), rtol=1e-12)


def test_a_key_gives_a_sharded_array_without_communication():
    def draw(key):
        return MODEL.sample(20, seed=key, replications=8, mesh=mesh)

    mesh, key = jax.make_mesh((4,), ("replications",)), jax.random.key(1)
    assert [shard.data.shape for shard in draw(key).addressable_shards] == [(2, 20)] * 4
    np.testing.assert_allclose(draw(key), MODEL.sample(20, seed=1, replications=8), rtol=1e-6)

    def peaks(key):
        return cv.replicate(jnp.max, MODEL, 20, seed=key, replications=8, mesh=mesh)

    def collectives(function):
        text = jax.jit(function).lower(key).compile().as_text()
        return {
            name for name in ("all-reduce", "all-gather", "all-to-all", "permute") if name in text
        }

    assert not collectives(draw)
    assert collectives(lambda key: peaks(key).mean()) == {"all-reduce"}


def test_two_processes_give_what_one_does(tmp_path):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{free.getsockname()[1]}"
    cv.save(MODEL, tmp_path / "run.json")
    command = [sys.executable, "-c", PROCESS, address]
    running = [subprocess.Popen([*command, number, tmp_path / "run"]) for number in "01"]
    try:
        assert [process.wait(300) for process in running] == [0, 0]
    finally:
        for process in running:
            process.kill()
    paths = MODEL.sample(20, seed=1, replications=1001)
    for number in "01":
        with np.load(tmp_path / f"run{number}.npz") as found:
            np.testing.assert_allclose(found["paths"], paths[:8], rtol=1e-12)
            np.testing.assert_allclose(found["peaks"], paths.max(axis=1), rtol=1e-12)
            np.testing.assert_allclose(found["mean"], paths.max(axis=1).mean(), rtol=1e-12)
