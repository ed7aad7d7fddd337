"""Element sets in the forms of their standards, against the sgp4 library's own reading of them."""

import io
from datetime import UTC, datetime

import pytest
from sgp4 import omm
from sgp4.api import Satrec
from sgp4.io import fix_checksum

import hil
from support import TLE, scenario

KVN = """CCSDS_OMM_VERS = 2.0
COMMENT MEAN_MOTION, and the rest, are invented
CREATION_DATE =
OBJECT_NAME    = TEST [+]
OBJECT_ID      = 2020-001A
CENTER_NAME    = EARTH
REF_FRAME      = TEME
TIME_SYSTEM    = UTC
MEAN_ELEMENT_THEORY = SGP/SGP4

EPOCH          = 2020-03-04T10:34:41.426400
MEAN_MOTION    = 15.4 [rev/day]
ECCENTRICITY   = .001
INCLINATION    = 60.0 [deg]
RA_OF_ASC_NODE = 100.0
ARG_OF_PERICENTER = 30.0
MEAN_ANOMALY   = 200.0
EPHEMERIS_TYPE = 0
CLASSIFICATION_TYPE = U
NORAD_CAT_ID   = 100123
ELEMENT_SET_NO = 999
REV_AT_EPOCH   = 1
BSTAR          = .3E-3 [1/ER]
MEAN_MOTION_DOT = 0
MEAN_MOTION_DDOT = 0
"""
OTHER = KVN.replace("100123", "7").replace("TEST", "OTHER").replace("60.0", "10.0")


def xml(kvn):
    pairs = [map(str.strip, line.split(" [")[0].split("=")) for line in kvn.splitlines() if "=" in line]
    tags = [f"<{name}>{value}</{name}>" for name, value in pairs]
    data = f"<meanElements>{''.join(tags[8:15])}</meanElements><tleParameters>{''.join(tags[15:])}</tleParameters>"
    return f"<omm><body><segment><metadata>{''.join(tags[2:8])}</metadata><data>{data}</data></segment></body></omm>"


@pytest.fixture
def orbit(tmp_path):
    def orbit(text, **keys):
        (tmp_path / "sets").write_text(text)
        return scenario(orbit={"omm_file": str(tmp_path / "sets"), **keys}).orbit

    return orbit


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (KVN, {}),
        (KVN.replace("2020-03-04", "2020-064"), {}),
        (OTHER + KVN, {"satellite": "TEST [+]"}),
        (KVN + OTHER, {"satellite": "A0123"}),
        (xml(KVN), {}),
        (
            f'<?xml version="1.0" encoding="UTF-8"?><ndm xmlns="urn:a">{xml(OTHER)}{xml(KVN)}</ndm>',
            {"satellite": 100123},
        ),
    ],
    ids=["kvn", "day of the year", "by name", "by Alpha-5", "xml", "ndm"],
)
def test_each_form_gives_the_same_orbit(orbit, text, keys):
    omm.initialize(expected := Satrec(), next(omm.parse_xml(io.StringIO(xml(KVN)))))
    found = orbit(text, **keys).element_set()
    assert found.sgp4(2458913.0, 0.5)[1] == pytest.approx(expected.sgp4(2458913.0, 0.5)[1], abs=1e-4)


def test_any_epoch_may_be_a_day_of_the_year():
    assert scenario(orbit={"altitude_km": 500, "epoch": "2020-366"}).orbit.epoch == datetime(2020, 12, 31, tzinfo=UTC)


@pytest.mark.parametrize(("written", "number"), [("A0123", 100123), ("J0001", 180001), ("Z9999", 339999)])
def test_a_two_line_set_in_alpha_5_is_found_by_its_number(orbit, written, number):
    lines = [fix_checksum(line.replace("99002", written)) for line in TLE]
    assert orbit("\n".join([*TLE, *lines]), satellite=number).element_set().satnum == number


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (KVN.replace("UTC", "TAI"), "TIME_SYSTEM is 'TAI'"),
        (KVN.replace("TEME", "EME2000"), "REF_FRAME is 'EME2000'"),
        (xml(KVN.replace("EARTH", "MOON")), "CENTER_NAME is 'MOON'"),
        (KVN.replace("[deg]", "[rad]"), "INCLINATION is in 'rad'"),
        (KVN.replace("2020-03-04", "2021-366"), "should be a date"),
        (KVN + OTHER, "2 element sets, such as TEST"),
        (xml(KVN)[:-3], "not valid XML"),
        ("<opm/>", "no OMM in KVN, XML"),
    ],
    ids=range(8),
)
def test_a_message_that_sgp4_cannot_fly_is_refused(orbit, text, cause):
    with pytest.raises(hil.InputError, match=cause):
        orbit(text)
