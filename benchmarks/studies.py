"""The figures that take many runs: tuning, throughput, campaigns and false alarms. Name some, or run them all."""

import argparse
import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import hil

PUBLISHED = ("slew", "slew-design-2", "slew-design-3")


def gyrostat(*words: object) -> tuple[Any, float]:
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", "hil", *map(str, words), "--json"], stdout=subprocess.PIPE, check=False
    )
    return json.loads(done.stdout), time.perf_counter() - start


def tuning() -> None:
    published = [hil.run(name, keep=False).metrics for name in PUBLISHED]
    for name in ("slew-tuning", "slew-tuning-healthy", "slew-tuning-fixed-skew", "slew-tuning-time-only"):
        found, seconds = gyrostat("tune", name, "--out", name, "--workers=2")
        best = found["front"][0]
        print(
            f"{name}: {seconds:.0f} s. Fastest {best['settling_time']:.1f} s at a skew of "
            f"{best['spacecraft.cmgs.pyramid_skew_deg']:.1f} deg;"
            f" perturbed, median {best['perturbed_median_settling_time']} s and worst "
            f"{best['perturbed_worst_settling_time']} s"
        )
        if name == "slew-tuning-healthy":
            quick = [design for design in found["front"] if design["settling_time"] <= 32]
            beaten = [
                sum(all(d[k] < p[k] for k in ("settling_time", "gimbal_drive")) for p in published) for d in quick
            ]
            print(f"  {len(quick)} designs settle within 32 s; each dominates this many published designs: {beaten}")


def throughput() -> None:
    seconds = [
        [
            gyrostat("campaign", "cmg-faults-campaign", "--runs=200", f"--workers={n}", f"--out={n}-{turn}")[1]
            for n in (1, 2)
        ]
        for turn in (1, 2)
    ]
    one, two = np.min(seconds, axis=0)
    print(f"200 cases: {one:.0f} s on one worker, {two:.0f} s on two, which is {one / two:.2f} times the throughput")


def campaigns() -> None:
    for name, runs in (("cmg-faults-campaign", 500), ("cubesat-mission-campaign", 60), ("imperfect-hardware", 300)):
        found, seconds = gyrostat("campaign", name, f"--runs={runs}", "--out", name)
        print(f"{name}: {found['passed']} of {runs} passed in {seconds:.0f} s")
        for row in csv.DictReader(Path(found["results"]).read_text().splitlines()):
            if row["reason"]:
                print(f"  case {row['case']}: {row['reason']}")


def alarms() -> None:
    none_isolated = '--set=checks=[{event="isolated",max=0},{metric="final_pointing_error",max_deg=0.05}]'
    tumbles = (
        '--set=dispersions={initial.attitude={type="attitude"},initial.body_rate_deg_s={type="uniform",low=-4,high=4}}'
    )
    for name, more in (("cubesat-mission", [tumbles]), ("agile-mission", [])):
        found, _ = gyrostat("campaign", name, "--set=faults=[]", none_isolated, *more, "--runs=20", "--out", name)
        print(f"{name}: {found['passed']} of 20 fault-free runs isolated nothing and ended on target")


GROUPS = {group.__name__: group for group in (tuning, throughput, campaigns, alarms)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=", ".join(GROUPS))
    groups = parser.parse_args().groups or GROUPS
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for group in groups:
            GROUPS[group]()
