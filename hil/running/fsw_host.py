"""The program that runs in the flight software's process under `gyrostat run`."""

import _thread
import json
import os
import queue
import signal
import sys
import threading
import time
import warnings
from typing import IO

from hil.children import TO_CLOSE_ITS_LOG, parents_pipe
from protocol.errors import GyrostatError, LinkError


def main() -> None:
    report = os.fdopen(os.dup(1), "w", encoding="utf-8", errors="replace")
    os.dup2(2, 1)  # a plug-in's prints must not mix with the report
    received: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    ready = threading.Event()
    threading.Thread(target=_follow_parent, args=(parents_pipe(), received, ready), daemon=True).start()
    signal.signal(signal.SIGINT, signal.default_int_handler)
    status = 0
    try:
        from hil.options import Options
        from hil.plugins import load_exactly
        from hil.running.fsw_runner import serve_flight_software
        from hil.running.listener import Listener
        from hil.scenario.model import Scenario

        orders = json.loads(received.get())
        load_exactly(orders["plugins"])
        with warnings.catch_warnings(action="ignore"):  # the parent has given these
            scenario = Scenario.checked(orders["scenario"], "the scenario")
        warnings.showwarning = lambda message, *where, **more: print(f"warning: {message}", file=sys.stderr)
        serve_flight_software(
            scenario, orders["url"], Options(**orders["options"]), Listener(connected=ready.set), own_plant=True
        )
    except GyrostatError as error:
        print(json.dumps(str(error)[:3000]), file=report, flush=True)  # in one line
        status = error.exit_code
    except KeyboardInterrupt:
        status = LinkError.exit_code
    os._exit(status)


def _follow_parent(pipe: IO[bytes], received: "queue.SimpleQueue[bytes]", connected: threading.Event) -> None:
    if orders := pipe.readline():
        received.put(orders)
        pipe.read()
    if connected.is_set():
        time.sleep(TO_CLOSE_ITS_LOG / 6)  # for the goodbye to arrive
        _thread.interrupt_main()
        time.sleep(TO_CLOSE_ITS_LOG / 2)  # for the log to close
    os._exit(LinkError.exit_code)
