"""Reports and the console, in headless Chromium."""

import contextlib
import csv
import http.client
import json
import re
import shutil
import signal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from playwright.sync_api import expect, sync_playwright

import hil
from hil.reports.thinning import extremes
from support import cli, finish, needs, read_until, sets

HOSTILE = '</script><img src="http://127.0.0.1:9/x" onerror="document.title=1"> %{x}'
FLAGS = [
    "--enable-unsafe-swiftshader",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
]


@contextlib.contextmanager
def browsing(url, height=1000):
    """A page that must end with no error in its console and no request beyond its own address."""
    problems = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)
        page = browser.new_page(viewport={"width": 1100, "height": height})
        page.set_default_timeout(90_000)
        expect.set_options(timeout=90_000)
        page.on("console", lambda message: message.type == "error" and problems.append(message.text))
        page.on("pageerror", lambda error: problems.append(error))
        page.on(
            "request", lambda request: request.url.startswith((url, "data:", "blob:")) or problems.append(request.url)
        )
        page.goto(url)
        yield page
        browser.close()
    assert problems == []


def figures(page):
    """Each figure's title, and how many points each of its lines has."""
    page.wait_for_selector("body.drawn")
    read = "f => [f.firstChild.textContent, f.lastChild._fullData.map(line => line.y.length)]"
    return dict(page.eval_on_selector_all("figure", f"all => all.map({read})"))


@given(st.integers(0, 2**32 - 1), st.integers(1, 300))
def test_thinning_keeps_every_spike(seed, group):
    random = np.random.default_rng(seed)
    time, values = np.arange(4096.0), random.normal(size=4096)
    values[random.random(4096) < 0.2] = np.nan
    spikes = np.arange(random.integers(300), 4096, 601)
    values[spikes] = 100 * (-1.0) ** np.arange(len(spikes))
    kept_time, kept = extremes(time, values, group)
    assert set(spikes) <= set(kept_time)
    assert len(kept) <= 2 * np.ceil(4096 / group) + 2
    np.testing.assert_array_equal(kept, values[kept_time.astype(int)])


@needs("chromium")
def test_a_report_opens_offline_holds_data_zooms_together_and_keeps_text_as_text(tmp_path):
    changes = {
        "duration": 20.0,
        "name": HOSTILE,
        "checks.1.name": HOSTILE,
        "faults": [{"at": 5.0, "device": "gimbal", "number": 1, "type": "stuck"}],
    }
    hil.run("all-actuators", changes, log=tmp_path / "a.log")
    hil.run("cmg-faults", {"duration": 15.0}, log=tmp_path / "b.log")
    assert cli("report", tmp_path / "a.log", tmp_path / "b.log", "-o", tmp_path / "both.html").code == 0
    with browsing((tmp_path / "both.html").as_uri()) as page:
        found = figures(page)
        wanted = (
            "Pointing error",
            "Body rate",
            "Gimbal 4 rate",
            "Wheel 3 torque",
            "Magnetorquer 1",
            "Thruster 6",
            "Gimbal 1 fault",
        )
        for title in (*wanted, "Singularity", "Torque error", "Stored momentum", "Time a tick"):
            assert min(next(lines for name, lines in found.items() if name.startswith(title))) > 1000
        assert len(found["Body rate"]) == 6
        assert page.title().startswith(HOSTILE)
        assert HOSTILE in page.inner_text("table")
        assert page.locator("img").count() == 0
        assert "checks failed" in page.inner_text("h1")
        assert {2, 5, 10} <= set(
            page.evaluate("document.querySelectorAll('.plot')[1].layout.shapes.map(shape => shape.x0)")
        )

        page.evaluate("Plotly.relayout(document.querySelectorAll('.plot')[1], {'xaxis.range': [4, 6]}) && null")
        last = page.locator(".plot").last
        for _ in range(600):
            if last.evaluate("plot => plot.layout.xaxis.range") == [4, 6]:
                break
            page.wait_for_timeout(100)
        assert last.evaluate("plot => plot.layout.xaxis.range") == [4, 6]


@needs("chromium")
def test_a_zoom_rescales_the_vertical_axis_and_a_double_click_undoes_it(tmp_path):
    result = hil.run("benchmark-wheels", {"rate_hz": 10}, log=tmp_path / "a.log")
    hil.report(tmp_path / "a.log", tmp_path / "a.html")
    with browsing((tmp_path / "a.html").as_uri()) as page:
        page.wait_for_selector("body.drawn")
        strip = page.locator(".plot").first
        rates = page.locator("figure", has=page.get_by_text("Body rate", exact=True)).locator(".plot").element_handle()
        home = rates.evaluate("plot => plot.layout.yaxis.range")
        strip.scroll_into_view_if_needed()
        box = strip.bounding_box()
        middle = box["y"] + box["height"] / 2
        page.mouse.move(box["x"] + 0.8 * box["width"], middle)
        page.mouse.down()
        page.mouse.move(box["x"] + 0.9 * box["width"], middle, steps=4)
        page.mouse.up()
        page.wait_for_function("plot => plot.layout.xaxis.range[0] > 0", arg=rates)
        (start, end), zoomed = rates.evaluate("plot => [plot.layout.xaxis.range, plot.layout.yaxis.range]")
        seen = np.degrees(result.data["true_body_rate"][(result.data["time"] >= start) & (result.data["time"] <= end)])
        assert zoomed == pytest.approx([seen.min(), seen.max()], abs=0.1 * np.ptp(seen))

        page.mouse.dblclick(box["x"] + 0.5 * box["width"], middle, delay=20)
        page.wait_for_function("plot => plot.layout.xaxis.range[0] == 0", arg=rates)
        assert rates.evaluate("plot => plot.layout.yaxis.range") == home


@needs("chromium")
def test_a_comparison_labels_each_fault_and_isolation_with_its_run(tmp_path):
    for name, number in (("first", 1), ("second", 3)):
        faults = [{"at": 1.0, "device": "wheel", "number": number, "type": "dead"}]
        changes = {"rate_hz": 10, "duration": 20.0, "checks": [], "faults": faults, "fsw.monitor": {}}
        hil.run("benchmark-wheels", changes, log=tmp_path / f"{name}.log")
    hil.report([tmp_path / "first.log", tmp_path / "second.log"], tmp_path / "both.html")
    with browsing((tmp_path / "both.html").as_uri()) as page:
        page.wait_for_selector("body.drawn")
        assert set(page.locator(".plot").first.locator(".annotation-text").all_text_contents()) == {
            "first: wheel 1 dead (fault)",
            "first: wheel 1 is isolated",
            "second: wheel 3 dead (fault)",
            "second: wheel 3 is isolated",
        }


@needs("chromium")
@pytest.mark.long
def test_the_reports_of_a_campaign_and_a_search(tmp_path):
    cli(
        "campaign", "cmg-faults-campaign", "--set=rate_hz=10", "--runs=6", "--workers=1", "--out", tmp_path / "campaign"
    )
    tiny = sets(
        {
            "tuning.population": 8,
            "tuning.generations": 1,
            "tuning.perturbed_runs": 2,
            "rate_hz": 20,
            "metrics.settled_within_deg": 1,
        }
    )
    cli("tune", "slew-tuning-healthy", *tiny, "--workers=1", "--out", tmp_path / "search")
    for folder, titles, words in (
        ("campaign", ["Pointing error", "Within 1 deg"], "95% confidence"),
        ("search", ["Weighted mean", "Along x"], "Finalists"),
    ):
        with browsing((tmp_path / folder / "report.html").as_uri()) as page:
            found = figures(page)
            assert all(
                min(next(lines for name, lines in found.items() if name.startswith(title))) > 0 for title in titles
            )
            assert words in page.inner_text("main")


@needs("chromium")
@pytest.mark.long
def test_the_evidence_of_a_mission(tmp_path):
    checks = [
        {"requirement": "AOCS-7", "index": "RPE", "window": 5.0, "after": 20.0, "before": 50.0, "max_deg": 30},
        {"event": "isolated", "max": 0},
    ]
    changes = {"duration": 60.0, "orbit.true_anomaly_deg": 118, "timeline": [], "faults": [], "checks": checks}
    hil.run("cubesat-mission", changes | {"seed": 4711}, log=tmp_path / "a.log")
    hil.report(tmp_path / "a.log", tmp_path / "a.html")
    with browsing((tmp_path / "a.html").as_uri()) as page:
        titles, words = " ".join(figures(page)), page.inner_text("main")
        assert all(
            title in titles for title in ("1. AOCS-7: RPE", "Knowledge about z", "Gyro bias", "Disturbance", "eclipses")
        )
        assert all(part in words for part in ("4711", "2025-03-20 12:00:00 UTC", "Gyrostat's own", "Margin"))
        assert ("effectiveness" in titles, "effectiveness" in words, "Settling time" in words) == (False, True, False)
        assert "rate_hz = 10" in page.text_content("pre")
        plot = page.evaluate("(p => [p.layout.shapes[0], p.data.at(-1)])(document.querySelectorAll('.plot')[1])")
        assert (plot[0]["x0"], plot[0]["x1"], plot[1]["y"]) == (20, 50, pytest.approx([30, 30]))


@needs("chromium")
@pytest.mark.parametrize(
    ("words", "title"),
    [
        (["margins"], "Nichols"),
        (["limit", "--key=plant.command_delay", "--to=3", "--steps=2", "--tolerance=0.5"], "plant.command_delay"),
        (["sweep", "--type=dead"], "Worst pointing error after each fault"),
    ],
)
@pytest.mark.long
def test_the_reports_of_margins_limits_and_a_sweep(tmp_path, here, words, title):
    cli(
        *words,
        "benchmark-wheels",
        *sets({"rate_hz": 4, "duration": 150, "name": json.dumps(HOSTILE)}),
        "--out",
        tmp_path,
    )
    with browsing((tmp_path / "report.html").as_uri()) as page:
        assert sum(figures(page)[title]) > 2
        assert page.title().startswith(HOSTILE)


@pytest.mark.long
@needs("chromium")
def test_the_console_follows_a_run_and_its_button_reaches_the_log(start, tmp_path):
    words = "cmg-faults", *sets({"duration": 3000, "rate_hz": 10, "faults": []}), "--timeout=60", "--log=run.log"
    run = start("run", *words, "--watch", "--allow-commands", "--port=0")
    with browsing(read_until(run.stderr, "Console").split()[-1]) as page:
        expect(page.get_by_text("pointing", exact=True)).to_be_visible()
        charts = "Object.values(window.__viserTestpoints?.uplots ?? {}).map(plot => plot.chart.scales)"
        page.wait_for_function(f"{charts}.filter(s => s.x.min < -20 && s.x.max == 0 && s.y.max > 0).length == 3")
        page.wait_for_function(f"{charts}.some(s => s.y.max > 50 && s.y.max < 250)")  # the pointing error, in degrees
        page.get_by_role("button", name="Inject fault").dispatch_event("click")
        expect(page.get_by_text(re.compile("Accepted at .*inject device=gimbal"))).to_be_visible()
        expect(page.get_by_text("gimbal 1 stuck", exact=True)).to_be_visible()
        expect(page.get_by_text("holds so far").first).to_be_visible()
        page.get_by_role("button", name="Send telecommand").dispatch_event("click")
        expect(page.get_by_text("standby", exact=True)).to_be_visible()
    run.terminate()
    assert finish(run).code == 130
    assert "gimbal 1 stuck" in [event.text for event in hil.read_log(tmp_path / "run.log").events]


@needs("chromium")
@pytest.mark.long
def test_the_console_scrubs_through_a_log_and_has_no_buttons(start, tmp_path):
    hil.run("cmg-faults", {"name": HOSTILE}, log=tmp_path / "run.log", keep=False)
    url = read_until(start("watch", "run.log", "--port=0").stdout, "Console").split()[-1]
    with browsing(url) as page:
        expect(page.get_by_text(HOSTILE)).to_be_visible()
        page.get_by_role("slider").press("End")
        expect(page.get_by_text("30.0 s fault: gimbal 2 bias -3 deg/s")).to_be_visible()
        expect(page.get_by_text(re.compile(r"^0\.0\d+ deg$"))).to_be_visible()
        expect(page.get_by_text("passed", exact=True).first).to_be_visible()
        assert page.get_by_role("button", name="Inject fault").count() == 0


def fact(page, name):
    """The cell of the console's side panel that follows this name."""
    return page.locator(f"xpath=//tr[td[1][text()='{name}']]/td[2]")


def move_slider(page, time):
    box = page.locator("xpath=//*[@role='slider']/following::input[not(@type='hidden')][1]")
    box.fill(f"{time:.6g}")
    box.press("Enter")
    expect(fact(page, "Time")).to_have_text(f"{round(time, 6)} s")


@needs("chromium")
@pytest.mark.long
def test_the_console_equals_the_export_around_each_event_of_a_long_log(start, tmp_path):
    faults = [
        {"at": 5000.3, "until": 5010.3, "device": "magnetometer", "type": "noisy", "value": 1e-8},
        {"at": 6900.0, "device": "wheel", "number": 2, "type": "dead"},
    ]
    checks = [
        {"name": "Peak", "signal": "pointing_error", "after": 6220.0, "max_deg": 0.1},
        {"name": "Latest", "signal": "body_rate", "measure": "final", "max_deg_s": 1.0},
        {"name": "Isolations", "event": "isolated", "max": 0},
    ]
    events = hil.run("cubesat-mission", {"faults": faults, "checks": checks}, log=tmp_path / "a.log", keep=False).events
    assert cli("export", tmp_path / "a.log", tmp_path / "a.csv").code == 0
    wanted = "mode", "time", "pointing_error", "true_body_rate_x", "true_body_rate_y", "true_body_rate_z"
    with (tmp_path / "a.csv").open() as file:
        rows = csv.reader(file)
        names = [heading.split()[0] for heading in next(rows)]
        places = [names.index(name) for name in wanted]
        mode, *numbers = zip(*([row[i] for i in places] for row in rows), strict=True)
    time, error, *rate = np.array(numbers, float)
    [isolated_at] = [event.time for event in events if event.code == "isolated"]

    def exported(tick):
        now, peak = time[tick], np.degrees(error[62200 : tick + 1].max(initial=0))
        speed = np.degrees(np.linalg.norm([axis[tick] for axis in rate]))
        devices = "magnetometer 1 noisy" if 5000.3 <= now < 5010.3 else "no trouble known"
        if now >= 6900:
            devices = "wheel 2 dead, isolated" if now >= isolated_at else "wheel 2 dead"
        return {
            "Mode": [mode[tick]],
            "Pointing error": [f"{np.degrees(error[tick]):.4g} deg"],
            "Devices": [devices],
            "Peak": [f"{peak:.4g} deg", "FAILED" if peak > 0.1 else "holds so far"] if peak else ["", "not begun"],
            "Latest": [f"{speed:.4g} deg/s", "holds so far" if speed <= 1 else "not met yet"],
            "Isolations": ["1", "FAILED"] if now >= isolated_at else ["0", "holds so far"],
        }

    cells = "all => all.map(row => [...row.cells].map(cell => cell.textContent))"
    ticks = sorted({max(0, round(event.time * 10) + step) for event in events for step in (-1, 0, 1)})
    with browsing(read_until(start("watch", "a.log", "--port=0").stdout, "Console").split()[-1], height=600) as page:
        page.get_by_label("Play", exact=True).uncheck()
        for tick in ticks:
            move_slider(page, time[tick])
            shown = {name: rest for name, *rest in page.eval_on_selector_all("tr", cells)}
            assert {name: shown[name] for name in exported(tick)} == exported(tick), f"at {time[tick]} s"


@needs("chromium")
@pytest.mark.long
def test_the_slider_moves_by_one_tick(start, tmp_path):
    hil.run("air-bearing", log=tmp_path / "a.log", keep=False)
    with browsing(read_until(start("watch", "a.log", "--port=0").stdout, "Console").split()[-1], height=600) as page:
        page.get_by_label("Play", exact=True).uncheck()
        move_slider(page, 10.0)
        for time in ("10.05 s", "10.1 s", "10.15 s"):
            page.get_by_role("slider").press("ArrowRight")
            expect(fact(page, "Time")).to_have_text(time)


@needs("chromium")
@pytest.mark.long
def test_the_commands_are_in_view_suit_the_device_and_take_a_printed_telecommand(start):
    run = start("run", "cubesat-mission", "--timeout=60", "--watch", "--allow-commands", "--port=0")
    with browsing(read_until(run.stderr, "Console").split()[-1], height=800) as page:
        for name in ("Inject fault", "Clear fault", "Send telecommand"):
            expect(page.get_by_role("button", name=name)).to_be_in_viewport(ratio=1)
        device, fault = page.locator("input[aria-haspopup=listbox]:visible").all()
        fault.click()
        expect(page.get_by_role("option")).to_have_text(["stuck", "dead", "effectiveness", "bias"])
        device.click()
        page.get_by_role("option", name="gyro", exact=True).click()
        fault.click()
        expect(page.get_by_role("option")).to_have_text(["off", "stuck", "bias", "noisy", "intermittent"])

        printed = "target type=slew attitude=[0.7071, 0.0, 0.0, 0.7071]"
        page.locator("input[value='mode standby']").fill(printed)
        page.get_by_role("button", name="Send telecommand").click()
        expect(page.get_by_text(re.compile(f"Accepted at .*{re.escape(printed)}"))).to_be_visible()
        run.terminate()
        expect(page.get_by_text("Stopped: it was interrupted")).to_be_visible()


@needs("chromium")
@pytest.mark.long
def test_the_console_of_a_run_ends_with_the_verdict(start, tmp_path):
    """The run is held still until the page has loaded, however long that takes."""
    checks = '[{signal="body_rate", max=9}, {signal="body_rate", measure="final", max=0}]'
    words = sets({"duration": 3, "rate_hz": 10, "checks": checks})
    run = start("run", "benchmark-wheels", *words, "--link=inproc", "--watch", "--port=0")
    url = read_until(run.stderr, "Console").split()[-1]
    run.send_signal(signal.SIGSTOP)
    with browsing(url, height=600) as page:
        expect(page.get_by_text("Waiting for a run.")).to_be_visible()
        run.send_signal(signal.SIGCONT)
        assert finish(run).code == 1
        expect(page.get_by_text("Finished: 1 of 2 checks failed")).to_be_visible()
        expect(page.locator("tr[title] td:last-child")).to_have_text(["passed", "FAILED"])


def test_the_console_is_closed_to_other_origins(start, address):
    host = read_until(start("watch", address, "--allow-commands", "--port=0").stdout, "Console").split("//")[-1]
    upgrade = {
        "Upgrade": "websocket",
        "Connection": "Upgrade",
        "Sec-WebSocket-Version": "13",
        "Sec-WebSocket-Key": "A" * 22 + "==",
    }

    def status(**headers):
        with contextlib.closing(http.client.HTTPConnection(host, timeout=30)) as connection:
            connection.request("GET", "/", headers=upgrade | headers)
            return connection.getresponse().status

    assert host.startswith("127.0.0.1:")
    assert status(Origin=f"http://{host}") == 101
    assert [status(Origin=origin) for origin in ("http://elsewhere.invalid", "http://127.0.0.1:1", "null")] == [403] * 3
    assert status(Host="rebound.invalid", Origin="http://rebound.invalid") == 403


@pytest.mark.parametrize(
    "words",
    [["watch"], ["tune", "slew-tuning", "--out=x"], ["campaign", "slew", "--runs=1", "--out=x", "--scheduler=x"]],
)
def test_a_missing_extra_gets_a_one_line_hint(monkeypatch, words):
    monkeypatch.setattr("hil.extras._MODULES", dict.fromkeys(("live", "tune", "cluster"), "not_installed"))
    code, _, err = cli(*words)
    assert (code, err.count("\n")) == (2, 1)
    assert "pip install '.[" in err
