"""The time and the memory that a replay takes, as a file of telemetry grows."""

import argparse
import os
import tempfile
from pathlib import Path

from speed import command

MAPPING = """
measured_attitude = [2, 3, 4, 5]
measured_body_rate = { columns = [6, 7, 8], unit = "deg/s" }
"""

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", type=int, default=[100_000, 1_000_000, 10_000_000])
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        Path("map.toml").write_text(MAPPING)
        for count in parser.parse_args().rows:
            with open("data.csv", "w") as file:
                file.write("time,qw,qx,qy,qz,gx,gy,gz\n")
                file.writelines(f"{1.7e9 + i / 100:.2f},0.8,0.6,0,0,0.00{i % 7},-0.00{i % 5},0\n" for i in range(count))
            flags = "--scenario=benchmark-wheels", "--columns=map.toml", "--set=checks=[]"
            seconds, megabytes = command("replay", "data.csv", *flags)
            print(
                f"{count:,} rows: {seconds:.0f} s, {seconds / count * 1e6:.1f} us a row, {megabytes:.0f} MB", flush=True
            )
