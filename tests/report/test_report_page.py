"""The report as a person meets it: in a browser, with no network."""

import shutil

import numpy as np
import pandas as pd
import pytest
from report.made_up import THRESHOLD, make_result, worn_machine

playwright = pytest.importorskip("playwright.sync_api")

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
DESKTOP = {"viewport": {"width": 1440, "height": 900}, "timezone_id": "Asia/Tokyo"}
PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}


@pytest.fixture(scope="module")
def browser():
    executable = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    if executable is None:
        pytest.skip("chromium is not on PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=executable, args=QUIET)


@pytest.fixture
def open_report(browser, tmp_path):
    """Open a result's report. Any script error, dialog or further request fails the test."""
    pages, trouble = [], []

    def open_(result, device=DESKTOP):
        path = tmp_path / "report.html"
        result.to_html(path)
        page = browser.new_page(offline=True, **device)
        pages.append(page)
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("dialog", lambda dialog: (trouble.append(dialog), dialog.dismiss()))
        page.on("console", lambda line: line.type == "error" and trouble.append(line.text))
        page.on("request", lambda sent: sent.url != path.as_uri() and trouble.append(sent.url))
        page.goto(path.as_uri())
        page.wait_for_selector("#score .main-svg", state="attached")
        return page

    yield open_
    for page in pages:
        page.close()
    assert not trouble


def plot(page, track):
    return page.locator(f'[data-track="{track}"] .plot')


def trace(page, track, name):
    return plot(page, track).evaluate("(p, name) => p.data.find(t => t.name === name)", name)


def view(page, track):
    return list(map(pd.Timestamp, plot(page, track).evaluate("p => p.layout.xaxis.range")))


def test_shows_values_band_events_score_and_notes(open_report):
    result = make_result(300, spikes={100: (0, 7.0), 201: (0, -9.0)}, notes=["Day comes first."])
    page = open_report(result)

    line = trace(page, 1, "value")
    assert list(map(pd.Timestamp, line["x"])) == list(result.table.index)
    assert line["y"] == pytest.approx(result.values["flow"].tolist(), abs=1e-5)
    band = [*result.table["flow_upper"], *result.table["flow_lower"][::-1]]
    assert trace(page, 1, "band")["y"][:600] == pytest.approx(band, abs=1e-5)
    assert trace(page, 1, "events")["y"] == result.events["observed"].tolist()
    assert trace(page, 0, "value")["y"] == pytest.approx(result.table["score"].tolist(), abs=1e-5)
    assert plot(page, 0).evaluate("p => p.layout.shapes[0].y0") == THRESHOLD

    strongest, weakest = page.locator("#events li").all_inner_texts()
    event = result.events.iloc[1]
    assert "2024-03-01 16:45" in strongest and "alert" not in strongest and "alert" in weakest
    assert f"{event.observed:.1f} observed, {event.expected:.1f} expected" in strongest
    assert "Spike down" in strongest and "flow jumped" in strongest
    assert "Day comes first." in page.inner_text("#reading")


def test_a_silence_is_shaded_from_the_last_reading_and_so_is_a_partner(open_report):
    result = make_result(300, ["flow", "heat"], {100: (0, 9.0)}, notes=["heat: follows the day"])
    result.values.iloc[90:101, 0] = np.nan
    result.events.loc[0, ["kind", "direction", "observed"]] = "silence", "none", np.nan
    result.events.at[0, "channels"] = "flow", "heat"
    page = open_report(result)
    for track in (1, 2):
        start, _, end = map(pd.Timestamp, trace(page, track, "silences")["x"][:3])
        assert result.table.index.get_indexer([start, end], "nearest").tolist() in (
            [first, last] for first in (88, 89) for last in (100, 101)
        )
    assert trace(page, 1, "events")["y"] == [result.values["flow"].iloc[89]]
    assert "observed" not in page.inner_text("#events")
    assert "no readings" in page.inner_text(".legend")
    assert "heat: follows the day" in page.inner_text("#conclusions")


def test_events_without_a_description_show_their_channel(open_report):
    page = open_report(make_result(described=False))
    assert page.locator(".what bdi").all_inner_texts() == ["flow", "flow"]


def test_dragging_zooms_every_chart_and_a_double_click_resets(open_report):
    page = open_report(make_result(channels=["flow", "heat"]))
    home = view(page, 0)
    area = plot(page, 1).locator(".nsewdrag").bounding_box()
    left, width, y = area["x"], area["width"], area["y"] + 20
    page.mouse.move(left + width / 4, y)
    page.mouse.down()
    page.mouse.move(left + width / 2, y, steps=4)
    page.mouse.up()
    assert view(page, 0) == view(page, 1) == view(page, 2)
    shares = [(edge - home[0]) / (home[1] - home[0]) for edge in view(page, 2)]
    assert shares == pytest.approx([0.25, 0.5], abs=0.01)

    plot(page, 2).dblclick(position={"x": 100, "y": 20})
    assert view(page, 0) == view(page, 1) == view(page, 2) == home


def test_clicking_an_event_goes_to_it_even_in_a_folded_channel(open_report):
    spikes = {100 * (n + 1): (n, 30.0 - n) for n in range(12)}
    result = make_result(channels=[f"c{n}" for n in range(12)], spikes=spikes)
    page = open_report(result)
    assert plot(page, 12).is_hidden()

    page.locator("#events li button").last.click()
    playwright.expect(plot(page, 12)).to_be_in_viewport(ratio=0.9)
    start, end = view(page, 12)
    assert start < result.events["peak"].iloc[-1] < end < start + pd.Timedelta("1D")
    assert view(page, 0) == [start, end]

    page.click("#reset")
    plot(page, 0).locator(".point").last.click(force=True)
    playwright.expect(page.locator("[aria-current] .rank")).to_have_text("1")


def cell_colour(page, line, share):
    read = "(c, share) => [...c.getContext('2d').getImageData(share * c.width, 0, 1, 1).data]"
    return tuple(page.locator("#overview canvas").nth(line).evaluate(read, share)[:3])


def click_cell(page, line, share):
    row = page.locator("#overview canvas").nth(line)
    row.click(position={"x": share * row.bounding_box()["width"], "y": 1})


def test_the_overview_colours_each_channel_by_its_score_and_sign(open_report):
    page = open_report(worn_machine())
    assert page.locator("#overview bdi").all_inner_texts() == ["heat", "flow", "level", "load"]
    assert page.locator("#overview .alerted").all_inner_texts() == ["heat", "flow", "level"]
    strong, weak = cell_colour(page, 0, 0.2005), cell_colour(page, 1, 0.2005)
    below, dead = cell_colour(page, 1, 0.4005), cell_colour(page, 2, 0.9)
    calm = cell_colour(page, 3, 0.2005)
    assert strong[0] > 2 * strong[2] and weak[0] > 1.5 * weak[2] and below[2] > 2 * below[0]
    assert sum(strong) < sum(weak) < sum(calm)
    assert sum(dead) < sum(calm) and np.ptp(dead) < 30


@pytest.mark.parametrize("device", [DESKTOP, PHONE], ids=["desktop", "phone"])
def test_a_click_among_a_hundred_channels_opens_that_one_at_that_time(open_report, device):
    result = make_result(channels=[f"c{n}" for n in range(100)], spikes={700: (99, 12.0)})
    page = open_report(result, device)
    assert page.locator("#overview").bounding_box()["height"] < device["viewport"]["height"] + 60
    assert page.evaluate("document.documentElement.scrollWidth") == device["viewport"]["width"]

    click_cell(page, 70, 0.75)
    assert page.inner_text('[data-track="71"] bdi') == "c69"
    playwright.expect(plot(page, 71)).to_be_in_viewport(ratio=0.9)
    start, end = view(page, 71)
    assert abs(start + (end - start) / 2 - result.table.index[1_500]) < pd.Timedelta("1h")
    assert end - start < pd.Timedelta("3D") and page.is_hidden("#explanation")

    click_cell(page, 0, 0.35)
    playwright.expect(page.locator("#explanation")).to_be_in_viewport()
    assert "c99 jumped" in page.inner_text("#explanation")
    page.click("#more-names")
    assert page.locator("#overview button:visible").count() == 100


def test_a_chosen_event_shows_its_channels_their_shares_and_their_peers(open_report):
    result = worn_machine()
    page = open_report(result)
    page.locator("#events li button").first.click()
    rows = [line.split("\t") for line in page.locator("#explanation tbody tr").all_inner_texts()]
    assert [(row[0], *row[3:]) for row in rows] == [
        ("heat", "80%", "load"),
        ("flow", "20%", "its own past"),
    ]
    for name, observed, expected, *_ in rows:
        truth = result.values[name].iloc[400], result.table[f"{name}_expected"].iloc[400]
        assert (float(observed), float(expected)) == pytest.approx(truth, abs=0.05)

    def from_the_top():
        return sorted(range(1, 5), key=lambda track: plot(page, track).bounding_box()["y"])

    assert from_the_top() == [1, 2, 4, 3]
    assert page.inner_text('[data-track="4"] mark') == "a peer of heat"
    page.click("#reset")
    assert from_the_top() == [1, 2, 3, 4] and page.is_hidden("#explanation")


def test_wear_stays_whole_and_a_dead_sensor_is_ongoing(open_report):
    result = worn_machine()
    page = open_report(result)
    assert "ends 9.9 above the training norm" in page.inner_text("#wear")
    whole = view(page, 5)
    line = trace(page, 5, "value")
    assert line["y"] == pytest.approx(result.drift["heat"][pd.to_datetime(line["x"])].tolist())
    assert max(line["y"]) == pytest.approx(9.99)
    assert page.locator("#events li:has(.ongoing) .what bdi").all_inner_texts() == ["Silence"]
    assert trace(page, 0, "silences")["x"] == []
    page.click("#zoom-in")
    assert view(page, 5) == whole != view(page, 1)


def test_notes_on_many_channels_fold_into_a_few_lines(open_report):
    names = [f"c{n}" for n in range(60)]
    learned = [f"c{n}: follows the day; follows c{n + 1} and c{n + 2}" for n in range(58)]
    read = [f"Read {n + 2} cells of '{name}' as gaps." for n, name in enumerate(names)]
    notes = [*read, "Day comes first.", *learned, "c59: a counter"]
    page = open_report(make_result(100, names, {}, notes=notes))
    assert page.locator("#conclusions li").all_inner_texts() == [
        "58 channels: follows the day",
        "58 channels, such as c0: follows c1 and c2",
        "c59: a counter",
    ]
    assert page.locator("#reading li").count() == 2
    page.locator("#conclusions summary").last.click()
    assert "c57: follows c58 and c59" in page.inner_text("#conclusions")


def test_a_long_note_shows_its_start_until_it_is_unfolded(open_report):
    note = "Using 60 channels: " + ", ".join(f"'sensor_{n}'" for n in range(60))
    page = open_report(make_result(100, spikes={}, notes=[note]))
    assert "Using 60" in page.inner_text("#reading") and note not in page.inner_text("#reading")
    page.click("#reading summary")
    assert note in page.inner_text("#reading")


def test_the_first_chart_is_never_under_the_score_and_its_peer_comes_next(open_report):
    names = [f"c{n}" for n in range(50)]
    page = open_report(make_result(200, names, {100: (7, 12.0)}, peers={"c7": ["c30"]}))
    assert page.locator("figcaption bdi").all_inner_texts()[:3] == ["c7", "c30", "c0"]
    first, score = (page.locator(f'[data-track="{n}"]').bounding_box() for n in (1, 0))
    assert first["y"] + first["height"] <= score["y"] < plot(page, 3).bounding_box()["y"]


def test_a_band_that_flares_does_not_flatten_the_readings(open_report):
    result = make_result(spikes={})
    result.table.iloc[500:550, -3:] += [-1e3, 0, 1e3]
    bottom, top = plot(open_report(result), 1).evaluate("p => p.layout.yaxis.range")
    assert 0.55 < np.ptp(result.values["flow"]) / (top - bottom) < 1


def test_a_lasting_change_stays_tinted_after_its_scores_have_fallen(open_report):
    result = make_result(channels=["flow", "heat"], spikes={700: (0, -12.0)})
    result.events.loc[0, ["end_row", "ongoing"]] = 1_999, True
    page = open_report(result)
    before, after = cell_colour(page, 0, 0.2), cell_colour(page, 0, 0.9)
    assert before == cell_colour(page, 1, 0.9)
    assert after[2] - after[0] > 3 * (before[2] - before[0])


def test_user_text_stays_text(open_report):
    names = [
        "</script><script>alert(1)</script>",
        '<img src=x onerror="alert(1)">',
        "<a href='x'>%{y}</a> $x^2$ {{ 7*7 }} &amp;",
    ]
    spikes = {100 * (n + 1): (n, 20.0 - n) for n in range(3)}
    index = pd.Index([f"<b>{row}</b>" for row in range(400)])
    result = make_result(400, names, spikes, index=index, source=names[1], notes=names)
    result.peers[names[0]] = [names[1]]
    page = open_report(result)
    assert page.locator("figcaption bdi").all_inner_texts() == names
    assert page.locator("#overview bdi").all_inner_texts() == names
    page.locator("#events li button").first.click()
    assert page.locator("#explanation td").all_inner_texts()[::4] == [names[0], names[1]]
    assert page.locator(".account").all_inner_texts() == [f"{name} jumped" for name in names]
    assert page.locator("#reading li").all_inner_texts() == names
    assert page.inner_text("h1") == names[1]
    assert page.locator(".when bdi").first.inner_text() == "<b>100</b>"
    assert page.locator("img, a").count() == 0


def test_small_changes_near_1e9_and_huge_scores_stay_readable(open_report):
    result = make_result(300, ["flow", "heat"], {100: (0, 1e7), 200: (1, 8.0)}, level=1e9)
    page = open_report(result)
    assert trace(page, 2, "value")["y"] == pytest.approx(
        list(result.values["heat"] - 1e9), abs=1e-5
    )
    assert "add 1,000,000,000" in page.inner_text('[data-track="2"] figcaption')
    bottom, top = plot(page, 0).evaluate("p => p.layout.yaxis.range")
    threshold = plot(page, 0).evaluate("p => p.layout.shapes[0].y0")
    assert (threshold - bottom) / (top - bottom) > 0.1


def test_a_million_rows_draw_every_peak(open_report):
    spikes = {int(row): (0, 20.0) for row in np.linspace(17, 999_983, 150)}
    result = make_result(1_000_000, spikes=spikes | {500_000: (0, 30.0)})
    page = open_report(result)
    drawn = np.array(trace(page, 1, "value")["y"])
    assert drawn[drawn > 60] == pytest.approx(result.events["observed"].to_numpy(), abs=1e-4)

    page.locator("#events li button").first.click()
    steps = pd.to_datetime(trace(page, 1, "value")["x"]).diff().dropna()
    assert len(steps) >= 200 and (steps == pd.Timedelta("5min")).all()


def test_fits_a_phone(open_report):
    page = open_report(make_result(channels=["long_name" * 12], source="x" * 100), PHONE)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    start, end = view(page, 1)
    page.tap("#zoom-in")
    assert start < view(page, 1)[0] < view(page, 1)[1] < end


def test_printing_draws_every_chart_at_the_width_of_the_paper(open_report):
    page = open_report(make_result(channels=list("abcdefgh")))
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    widths = page.locator(".plot").evaluate_all("all => all.map(p => p.layout.width)")
    assert len(widths) == 9 and all(600 < width < 700 for width in widths)


@pytest.mark.parametrize("rows", [1, 50])
def test_a_series_without_scores_says_so(open_report, rows):
    result = make_result(rows, spikes={}, index=pd.RangeIndex(rows))
    result.table["score"] = result.table["flow_lower"] = np.nan
    result.values["flow"] = 3.0
    page = open_report(result)
    assert "No row could be scored" in page.inner_text("#events")
    assert trace(page, 1, "value")["y"] == [3.0] * rows
