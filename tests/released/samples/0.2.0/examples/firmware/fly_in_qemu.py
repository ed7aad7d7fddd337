"""Boot the firmware in QEMU, and close the loop through the board's UART: fly_in_qemu.py peer.elf [plant options]."""

import re
import subprocess
import sys
from pathlib import Path

image, *options = sys.argv[1:]
board = ["qemu-system-arm", "-machine", "mps2-an385", "-kernel", image, "-serial", "pty"]
quiet = ["-display", "none", "-monitor", "none", "-nic", "none"]
with subprocess.Popen([*board, *quiet], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as qemu:
    try:
        ports = (found[0] for line in qemu.stdout or () if (found := re.search(r"/dev/\S+", line)))
        port = next(ports, None) or sys.exit("QEMU did not start")
        scenario = str(Path(__file__).with_name("scenario.toml"))
        plant = [sys.executable, "-m", "hil", "plant", scenario, "--link", port, "--timeout", "30", *options]
        sys.exit(subprocess.run(plant, check=False).returncode)
    finally:
        qemu.kill()
