"""A merged linear diagram beside the unmerged one, and beside python-control's merged system."""

from __future__ import annotations

from benchmarks.peers import in_control, in_netloop
from benchmarks.peers.cases import make_cases
from benchmarks.standing import race, show

if __name__ == "__main__":
    for steps in (400, 10_000):
        for name, case in list(make_cases(steps, steps).items())[:2]:
            ways = (
                ("netloop, merged", in_netloop.SHORTCUTS),
                ("netloop, block by block", in_netloop.WAYS),
                ("python-control, merged", in_control.SHORTCUTS),
            )
            print(f"{name}, {steps:,} ticks")
            jobs = {label: next(iter(table[type(case)].values()))(case) for label, table in ways}
            show(race(jobs, repeats=15 if steps < 1000 else 3), 1e6 / steps, "us a tick")
