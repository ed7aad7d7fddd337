"""Opens the line, and picks the examination that suits the peer."""

import contextlib
from collections.abc import Iterator

from hil.options import Links, Options, one_link
from hil.probe.examiner import Examiner
from hil.probe.of_fsw import FswExaminer
from hil.probe.of_interface import DeviceExaminer, InterfaceExaminer
from hil.probe.of_plant import PlantExaminer
from hil.scenario.interfaces import load_interface
from hil.scenario.model import Scenario
from hil.transport.ports import Ports
from protocol.links import open_link
from protocol.wire.codec import Codec


@contextlib.contextmanager
def examination(scenario: Scenario, links: Links, options: Options, of_fsw: bool) -> Iterator[tuple[Examiner, str]]:
    """The examiner, and where it is."""
    if options.interface:
        ports = Ports(load_interface(options.interface, scenario), links, scenario, options, as_plant=of_fsw)
        with contextlib.closing(ports):
            yield (InterfaceExaminer if of_fsw else DeviceExaminer)(ports, scenario, options.patience), ports.url
    else:
        with contextlib.closing(open_link(one_link(links), serve=of_fsw, options=options.link)) as link:
            kind = FswExaminer if of_fsw else PlantExaminer
            yield kind(link, Codec(scenario.vehicle), scenario, options.patience), link.url
