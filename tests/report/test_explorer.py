"""The explorer, the contact sheet and the links to them, tested in real browsers."""

import base64
import os
import re
import shutil

import numpy as np
import pytest
from astropy.table import Table

import psrnull
from psrnull.report import explorer
from tests.editor.support import chromium, chromium_path
from tests.support import SAMPLES, noise, saved

ROWS, NBIN = 150, 64
HOSTILE = "c<img src=x onerror=document.title=1>$x^$.ar"
LONGEST = 2 * ROWS + 41, 2 * ROWS + 52  # its first and last pulse; it is in the third scan
SHORTER = (20, 23), (90, 90), (2 * ROWS + 100, 2 * ROWS + 105)
ZAPPED = 7  # a row of each scan
STEP = 120  # the row of the third scan at which its baseline steps
BRIGHTNESS = 4, 0, 60  # the peak S/N of each scan's bursts


def make_scans():
    """Three scans: a faint one, an empty one, and a bright one whose baseline steps."""
    phases = (np.arange(NBIN) + 0.5) / NBIN
    is_on = np.ones(3 * ROWS, bool)
    for first, last in (LONGEST, *SHORTER):
        is_on[first : last + 1] = False
    peaks = np.repeat(BRIGHTNESS, ROWS) * is_on * np.exp(0.15 * noise(3 * ROWS, seed=1))
    pulses = noise(3 * ROWS, NBIN) + np.outer(peaks, np.exp(-0.5 * ((phases - 0.3) / 0.03) ** 2))
    scans = pulses.reshape(3, ROWS, NBIN)
    scans[:, ZAPPED, 40] += 200
    scans[2, STEP:] += 25
    return scans


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    """The result, and a copy of its folder. The inputs and the first folder are gone."""
    home = tmp_path_factory.mktemp("explorer")
    (home / "data").mkdir()
    for day, (name, scan) in enumerate(zip(("a.ar", "b.ar", HOSTILE), make_scans(), strict=True)):
        saved(home / "data" / name, scan, day=60000 + day)
    (home / "zap.psh").write_text(f"zap subint {ZAPPED}\n")
    result = psrnull.run(
        home / "data",
        zap=home / "zap.psh",
        source="</script><b>J1",
        model="gamma",
        effective_samples=100,
    )
    shutil.rmtree(home / "data")
    result.write(home / "first")
    return result, shutil.move(home / "first", home / "a copy")


@pytest.fixture(scope="module")
def browser():
    pytest.importorskip("playwright")
    if not chromium_path():
        pytest.skip("needs Chromium")
    with chromium() as launched:
        yield launched


@pytest.fixture
def page(browser, campaign):
    context = browser.new_context(
        viewport={"width": 1280, "height": 800}, offline=True, has_touch=True
    )
    opened, errors = context.new_page(), []
    opened.set_default_timeout(20_000)
    opened.on("pageerror", errors.append)
    opened.goto((campaign[1] / "pulses.html").as_uri())
    yield opened
    context.close()
    assert not errors


def read_view(page):
    """Wait until the page is drawn, and give what it is showing."""
    return page.evaluate(
        """async () => {
            await new Promise(requestAnimationFrame);
            const { view } = await import("explorer/view.js");
            const ends = (range) => [range.start, range.stop];
            const selection = view.selection && [view.selection.first, view.selection.last];
            return { ...view, pulses: ends(view.pulses), phases: ends(view.phases), selection };
        }"""
    )


def locate(page, pulse, phase=0.3):
    """The place on the screen of a pulse's middle, at a phase."""
    view, corner = read_view(page), page.locator("#stack").bounding_box()
    box = page.evaluate("async () => (await import('explorer/stack.js')).layOutPanels().image")
    across = (phase - view["phases"][0]) / np.ptp(view["phases"])
    up = (pulse + 0.5 - view["pulses"][0]) / np.ptp(view["pulses"])
    x, y = box["x"] + across * box["width"], box["y"] + (1 - up) * box["height"]
    return corner["x"] + x, corner["y"] + y


def read_red(page, pulse, phase=0.3):
    """The red in the stack's pixel for a pulse: 255 is white and 0 is black."""
    return page.evaluate(
        """([x, y]) => {
            const canvas = document.getElementById("stack");
            const { left, top } = canvas.getBoundingClientRect();
            return canvas.getContext("2d").getImageData(x - left, y - top, 1, 1).data[0];
        }""",
        list(locate(page, pulse, phase)),
    )


def read_facts(page):
    read_view(page)
    names, values = (page.locator(f"#pulse-facts {tag}").all_inner_texts() for tag in ("dt", "dd"))
    return dict(zip(names, values, strict=True))


def go_to(page, place):
    page.goto(f"{page.url.partition('#')[0]}#{place}")
    page.wait_for_timeout(50)


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=3)
    page.mouse.up()


def test_pointing_at_a_pulse_shows_its_row_of_the_pulse_table(page, campaign):
    go_to(page, "scan=3")
    row = campaign[0].pulses[LONGEST[0]]
    page.mouse.move(*locate(page, LONGEST[0]))
    facts = read_facts(page)
    assert page.inner_text("#pulse-title") == f"Pulse {row['number']}" == "Pulse 341"
    assert (facts["State"], facts["P(null)"]) == ("null", f"{row['p_null']:.3f}")
    assert facts["File"] == f"{HOSTILE}, subintegration 41"
    assert facts["Time"].startswith("2023-02-27 12:00:3")
    assert facts["Time"].endswith(f"{row['mjd']:.8f}")


def test_names_from_files_stay_text(page):
    assert page.inner_text("h1") == "</script><b>J1"
    assert page.locator("#scan option").last.inner_text() == f"3. {HOSTILE}"
    go_to(page, "scan=3")
    read_view(page)
    assert page.locator("img, b").count() == 0


@pytest.mark.parametrize(("scan", "null"), [(1, 21), (3, LONGEST[0] + 2)])
def test_nulls_are_pale_and_bursts_dark_in_a_faint_scan_as_in_a_bright_one(page, scan, null):
    go_to(page, f"scan={scan}")
    bursts = [read_red(page, null - 8 + step) for step in range(5)]
    nulls = [read_red(page, null + step) for step in range(3)]
    assert np.median(bursts) < 110 < 150 < np.median(nulls)


def test_the_contrast_darkens_the_picture(page):
    go_to(page, "scan=3")
    before = read_red(page, 320, phase=0.36)
    page.locator("#contrast").fill("4")
    assert read_red(page, 320, phase=0.36) < before - 30
    page.click("[data-action=reset]")
    assert read_view(page)["contrast"] == 0


def test_a_zapped_pulse_has_its_reason_and_can_be_shown(page):
    go_to(page, "scan=1")
    for _ in range(3):
        page.keyboard.press(",")
    page.mouse.move(*locate(page, ZAPPED))
    assert read_facts(page)["Left out"] == "already masked in the input, or zapped by --zap"
    spike = 40.5 / NBIN
    assert read_red(page, ZAPPED, spike) == 217  # plain pale blue
    page.check("#zapped")
    assert read_red(page, ZAPPED, spike) < 20


def test_the_buttons_step_through_the_nulls(page):
    def visit(action):
        page.click(f"[data-action={action}]")
        return tuple(read_view(page)["selection"])

    assert [visit("nextNull") for _ in range(3)] == [*SHORTER[:2], LONGEST]
    assert visit("previousNull") == SHORTER[1]
    assert [visit("longestNull") for _ in range(2)] == [LONGEST, SHORTER[2]]
    assert visit("doubtfulNull") == SHORTER[1]  # one pulse of the faint scan
    assert page.inner_text("#message") == "Run of nulls 1 of 4, most doubtful first."


def test_a_selected_stretch_is_averaged_beside_the_bursts(page):
    go_to(page, "scan=3")
    page.keyboard.down("Shift")
    drag(page, locate(page, LONGEST[0]), locate(page, LONGEST[1]))
    page.keyboard.up("Shift")
    assert tuple(read_view(page)["selection"]) == LONGEST
    note = page.inner_text("#selection-note")
    assert "12 selected pulses with the mean of 129 bursts" in note
    null, burst, sigma = page.evaluate(
        """async ([first, last]) => {
            const { averagePulses, isUsed, measureNoise } = await import("explorer/pulses.js");
            const mean = (start, stop) => [...averagePulses(start, stop, isUsed).profile];
            return [mean(first, last + 1), mean(last + 1, last + 41), measureNoise(2, 1)];
        }""",
        list(LONGEST),
    )
    assert sigma == pytest.approx(1, rel=0.15)
    assert np.std(null) == pytest.approx(sigma / 12**0.5, rel=0.35)
    assert max(burst) == pytest.approx(60, rel=0.15)


def test_the_mouse_zooms_about_the_pointer_and_pans(page):
    place = locate(page, 100)
    page.mouse.move(*place)
    page.mouse.wheel(0, -800)
    page.wait_for_timeout(100)
    before = read_view(page)["pulses"]
    assert np.ptp(before) == pytest.approx(3 * ROWS / 4)
    assert locate(page, 100) == pytest.approx(place, abs=4)
    drag(page, locate(page, 120), locate(page, 100))
    assert read_view(page)["pulses"] == pytest.approx(np.add(before, 20), abs=0.5)


def test_the_keys_step_between_scans_and_select(page):
    page.keyboard.press("]")
    assert read_view(page)["pulses"] == [ROWS, 2 * ROWS]
    assert page.inner_text("#message") == "This scan was left out: no pulsar seen."
    for key in ("]", "ArrowUp", "Shift+ArrowUp", "Shift+ArrowUp", "+"):
        page.keyboard.press(key)
    view = read_view(page)
    assert (view["selection"], np.ptp(view["pulses"])) == ([301, 303], ROWS / 2)
    page.keyboard.press("Home")
    assert read_view(page)["pulses"] == [0, 3 * ROWS]


def test_fingers_tap_pinch_pan_and_select(page):
    session = page.context.new_cdp_session(page)

    def slide(starts, ends):
        for kind, places in (("touchStart", starts), ("touchMove", ends), ("touchEnd", [])):
            points = [{"x": x, "y": y, "id": i} for i, (x, y) in enumerate(places)]
            session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})

    slide([locate(page, 200), locate(page, 250)], [locate(page, 125), locate(page, 325)])
    before = read_view(page)["pulses"]
    assert np.ptp(before) == pytest.approx(3 * ROWS / 4, rel=0.03)
    slide([locate(page, 230)], [locate(page, 200)])
    assert read_view(page)["pulses"] == pytest.approx(np.add(before, 30), abs=1)
    page.touchscreen.tap(*locate(page, 260))
    assert read_view(page)["pulse"] == 260
    page.check("#selecting")
    slide([locate(page, 240)], [locate(page, 270)])
    assert read_view(page)["selection"] == [240, 270]


def test_the_reports_tables_and_warnings_lead_to_their_places(page, campaign):
    report = (campaign[1] / "report.html").as_uri()

    def follow(container, words):
        page.goto(report)
        page.evaluate("document.querySelectorAll('details').forEach((part) => part.open = true)")
        page.locator(container, has_text=words).first.locator("a").first.click()
        page.wait_for_selector("#pulse-facts dd")
        return read_view(page)

    assert follow("p", "Look at every pulse")["pulses"] == [0, 3 * ROWS]
    assert follow("tr", "no pulsar seen")["pulses"] == [ROWS, 2 * ROWS]
    assert follow("li", "shows no pulsar")["pulses"] == [ROWS, 2 * ROWS]
    first_cell = re.compile(rf"^null.*{LONGEST[0]}")
    assert tuple(follow("tr", first_cell)["selection"]) == LONGEST
    step = follow("li", "suddenly at pulses 419-420 (subintegrations 119-120 of")
    assert (step["selection"], step["showsZapped"]) == ([419, 420], True)


def test_it_works_in_firefox(campaign):
    webdriver = pytest.importorskip("selenium.webdriver")
    firefox = shutil.which("firefox") or shutil.which("firefox-esr")
    if not (firefox and shutil.which("geckodriver")):
        pytest.skip("needs Firefox and geckodriver")
    options = webdriver.FirefoxOptions()
    options.add_argument("-headless")
    options.binary_location = firefox
    options.set_preference("network.dns.disabled", True)
    service = webdriver.FirefoxService(shutil.which("geckodriver"), log_output=os.devnull)
    with webdriver.Firefox(options, service) as driver:
        driver.get(f"{(campaign[1] / 'pulses.html').as_uri()}#scan=3")
        assert driver.find_element("id", "pulse-title").text == "Pulse 300"
        webdriver.ActionChains(driver).send_keys("l").pause(0.3).perform()
        assert driver.find_element("id", "selection-title").text == "Selected: pulses 341–352"
        stack = driver.find_element("id", "stack")
        webdriver.ActionChains(driver).move_to_element(stack).pause(0.3).perform()
        assert 341 <= int(driver.find_element("id", "pulse-title").text.split()[1]) <= 352
        dark_pixels = driver.execute_script(
            """const { width, height } = arguments[0];
            const pen = arguments[0].getContext("2d");
            const { data } = pen.getImageData(80, 9, width / 2, height / 4);
            return data.filter((value, index) => index % 4 === 0 && value < 60).length;""",
            stack,
        )
        assert dark_pixels > 1000


def read_codes(folder):
    text = re.search(r'id="codes">([^<]*)<', (folder / "pulses.html").read_text())[1]
    return np.frombuffer(base64.b64decode(text), np.uint8).astype(int)


def test_a_saved_result_makes_the_same_page_again(campaign, tmp_path):
    folder = shutil.copytree(campaign[1], tmp_path / "again")
    page = "".join(explorer.render_explorer(psrnull.read_result(folder)))
    (folder / "pulses.html").write_text(page)
    before, after = read_codes(campaign[1]), read_codes(folder)
    assert before.size == 3 * ROWS * NBIN and before.all()
    assert np.abs(after - before).max() <= 1  # the archives round the profiles to 16 bits


def test_the_samples_page_is_small_and_the_report_command_makes_it(tmp_path, cli, without_parts):
    psrnull.run(SAMPLES, output=tmp_path, model="gaussian", effective_samples=100, figures=False)
    assert not (tmp_path / "pulses.html").exists()
    assert cli("report", tmp_path)[0] == 0
    assert (tmp_path / "pulses.html").stat().st_size < 3e6
    assert "was averaged" not in (tmp_path / "pulses.html").read_text()
    assert 'href="pulses.html"' in (tmp_path / "report.html").read_text()


def test_a_long_run_is_binned_and_says_so(campaign, monkeypatch):
    assert explorer.choose_bin_count(200_000, 512) == 64
    monkeypatch.setattr(explorer, "_MOST_VALUES", 3 * ROWS * 40)
    assert "averaged from 64 phase bins to 32" in "".join(explorer.render_explorer(campaign[0]))


def test_a_pulse_has_one_number_in_every_table(campaign):
    result, folder = campaign
    assert result.pulses["number"].tolist() == list(range(3 * ROWS))
    runs = Table.read(folder / "runs.ecsv")
    longest = runs[np.argmax(runs["length"] * (runs["state"] == "null"))]
    assert (longest["number"], longest["pulse"]) == (LONGEST[0], 41)


def test_the_contact_sheet_has_every_scan_on_its_own_scale(campaign):
    (axes,) = psrnull.read_result(campaign[1]).plot("contact_sheet").axes
    faint, empty, bright = (text.get_text() for text in axes.texts)
    assert re.fullmatch(r"1\. a\.ar\n2023-02-25\nS/N \d+\.\d, NF 3\.\d%", faint)
    assert empty == "2. b.ar\n2023-02-26\nLeft out: no pulsar seen"
    assert bright.startswith("3. ") and "$x^$.ar\n2023-02-27" in bright
    blacks = [image.norm.vmax for image in axes.images]
    assert blacks[2] > 8 * blacks[0] and blacks[1] < 5
    shown = [~np.ma.getmaskarray(image.get_array()).all(axis=1) for image in axes.images]
    assert np.flatnonzero(~shown[0]).tolist() == [ZAPPED] and shown[1].all()


def test_the_stack_skips_the_scan_that_was_left_out_and_scales_the_others(campaign):
    panel = campaign[0].plot("stack").axes[1]
    image = panel.images[0].get_array()
    assert len(image) == 2 * ROWS
    for scan in (image[:ROWS], image[ROWS:]):
        assert np.quantile(scan.compressed(), 0.99) == pytest.approx(1, abs=0.02)
    ticks = {label.get_text(): label.get_position()[1] for label in panel.get_yticklabels()}
    assert (ticks["100"], ticks["400"]) == (100, 400 - ROWS) and "200" not in ticks
    assert [text.get_text() for text in panel.texts] == ["1", "3"]
    assert campaign[0].plot("sequence").axes[-1].get_xlim()[1] == 2 * ROWS - 0.5
