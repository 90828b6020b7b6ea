"""Print each ratio beside its baseline: ``python -m benchmarks [NAME ...]``. Run nothing else."""

import argparse

from benchmarks import (
    arrivals,
    copulas,
    fitting,
    generation,
    methods,
    multivariate,
    processes,
    programs,
    reading,
    simulation,
    starting,
    studies,
    tenfold,
)
from benchmarks.harness import HEADER, hardware

WORKLOADS = {
    "G1": generation.g1,
    "G1n": generation.g1n,
    "G2": generation.g2,
    "G3": multivariate.g3,
    "G4": generation.g4,
    "G5": multivariate.g5,
    "G6": generation.g6,
    "G7": copulas.g7,
    "G8": copulas.g8,
    "G9": generation.g9,
    "G10": generation.g10,
    "M1": multivariate.m1,
    "M2": multivariate.m2,
    "F1": fitting.f1,
    "F2": fitting.f2,
    "R1": programs.r1,
    "R2": programs.r2,
    "J1": programs.j1,
    "J2": programs.j2,
    "advance": programs.stepping,
    "training": programs.training,
    "torch-history": programs.torch_history,
    "program-memory": programs.memory,
    "S1": starting.s1,
    "S2": starting.s2,
    "S3": starting.s3,
    "S4": starting.s4,
    "long-fit": starting.long_fit,
    "seasons": starting.seasons,
    "many-models": starting.many_models,
    "arrivals": arrivals.speed,
    "reading": reading.speed,
    "studies": studies.speed,
    "latency": processes.latency,
    "memory": processes.memory,
    "million": processes.million,
    "streams": simulation.streams,
    "designs": simulation.designs,
    "queues": simulation.queues,
    "growth": generation.growth,
    "tenfold": tenfold.tenfold,
    "memory-growth": processes.memory_growth,
    "large": multivariate.large,
    "methods": methods.every,
    "marginals": generation.marginals,
}

if __name__ == "__main__":  # and not in a pool's worker
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(WORKLOADS)}")
    names = parser.parse_args().names or WORKLOADS
    if unknown := set(names) - set(WORKLOADS):
        parser.error(f"no workload is named {unknown.pop()}")

    print(hardware(), HEADER, sep="\n\n")
    for name in names:
        for result in WORKLOADS[name]():
            print(result, flush=True)
