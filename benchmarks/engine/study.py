"""One job against two on a study of over a minute, and the same costs on a local Dask cluster.

python -m benchmarks.engine.study [SEEDS]
"""

from __future__ import annotations

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from distributed import LocalCluster


def timed_study(seeds: int, *flags: str) -> tuple[float, float, bytes]:
    """The whole command's wall-clock and processor seconds, start-up included, and its runs.csv."""
    with tempfile.TemporaryDirectory() as folder:
        command = [
            sys.executable,
            "-m",
            "scenarios",
            "study",
            "lqr50",
            "--seeds",
            str(seeds),
            "--out",
            folder,
            "--figures",
            "none",
        ]
        began, used = time.perf_counter(), _processor_seconds()
        subprocess.run([*command, *flags], check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - began, _processor_seconds() - used, Path(folder, "runs.csv").read_bytes()


def _processor_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main(seeds: int = 100) -> None:
    seconds, tables = [], []
    for jobs in (1, 2):
        wall, processor, table = timed_study(seeds, "--jobs", str(jobs))
        print(f"--jobs {jobs}: {wall:.1f} s, with {processor / wall:.2f} cores busy", flush=True)
        seconds.append(wall)
        tables.append(table)
    print(f"two jobs are {seconds[0] / seconds[1]:.2f}x as fast as one, over {seeds} seeds", flush=True)
    if seconds[0] < 60:
        print("One job took under a minute. Give more seeds.")
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        tables.append(timed_study(seeds, "--scheduler", cluster.scheduler_address)[2])
    if len(set(tables)) > 1:
        raise SystemExit("runs.csv differs between one job, two jobs and the cluster.")
    print("runs.csv is the same, byte for byte, with one job, two jobs and a local Dask cluster")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]))
