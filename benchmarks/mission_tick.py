"""Prints the CPU microseconds a tick of a scenario, logged and checked. Any release of Gyrostat can run it."""

import os
import sys
import tempfile
import time
import warnings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import hil

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        hil.run(sys.argv[1], {"duration": 1.0})  # which loads the kernels
        scenario, start = hil.load(sys.argv[1]), time.process_time()
        result = hil.run(scenario, log=os.path.join(folder, "run.log"), keep=False)
        assert result.passed
        print((time.process_time() - start) / result.ticks * 1e6)
