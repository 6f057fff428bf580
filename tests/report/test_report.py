"""The replay, in a real browser, and the figure."""

import re
import tomllib
import xml.etree.ElementTree as ET

import numpy as np
import polars as pl
import pytest

import closecall
from closecall import Recording, Settings, assess, assess_recording, load, write_report
from closecall.report.replay import Drive, Replay
from closecall.report.story import story
from closecall.risk.thinned_assessment import assess_thinned
from closecall.scenarios.builder import LANE, Actor, straight_road
from closecall.scenarios.demo import demo

MARKUP = '</script><b>x</b><img src="x">$1$'


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "demo.html"
    write_report(demo(), "ego", path, measures="ttc,drac")
    return path


@pytest.fixture(scope="module")
def table():
    return assess_recording(demo(), "ego", measures="ttc,drac")


def frame_of(page):
    return int(page.input_value("#slider"))


def place_of(page, name):
    transform = page.get_attribute(f'.body[data-id="{name}"]', "transform")
    return np.array(re.findall(r"-?[\d.]+(?:e-?\d+)?", transform)[:2], float)


def test_it_opens_at_the_peak_and_says_what_happens(visit, report, table):
    page, peak = visit(report), table["criticality"].arg_max()
    assert frame_of(page) == peak
    for words in (f"At {table['time'][peak]} s", "cut-in", "“van”", table["escape"][peak]):
        assert words in page.inner_text("#story")
    assert page.get_attribute(".body.threat", "data-id") == "van"
    assert len({line.get_attribute("stroke") for line in page.locator(".fan path").all()}) > 5


def test_it_calls_criticality_what_it_is(visit, report, table):
    told = visit(report).inner_text("#story")
    assert f"criticality of {table['criticality'].max():.2f}: under the model's hypotheses" in told
    assert "likely" not in told


def test_it_shows_the_trails_as_read_and_as_cleaned_and_marks_the_braking(visit, tmp_path):
    times = np.arange(90) / 10
    actors = Actor("ego", 0, 0, 15, braking=(3.0, 6.0)), Actor("slow", 60, 0, 2)
    tracks = pl.concat(actor.track(times) for actor in actors)["time", "id", "x", "y"]
    noise = np.random.default_rng(0).normal(0, 0.1, (2, tracks.height))
    tracks = tracks.with_columns(pl.col("x") + noise[0], pl.col("y") + noise[1])
    write_report(Recording(tracks), "ego", tmp_path / "a.html", tracks="smoothed")
    page = visit(tmp_path / "a.html")
    told = re.search(r"From (\S+) s the ego brakes, at up to (\S+) m/s²", page.inner_text("#story"))
    assert (float(told[1]), float(told[2])) == pytest.approx((3.0, 6.0), rel=0.2)

    def line(selector):
        numbers = re.findall(r"(-?[\d.]+),(-?[\d.]+)", page.get_attribute(selector, "d"))
        return np.array(numbers, float)

    read, cleaned = (np.diff(line(f".{part}.ego")[:, 1], 2).std() for part in ("samples", "trail"))
    assert read == pytest.approx(0.1 * 6**0.5, rel=0.3)
    assert cleaned < read / 5
    assert np.ptp(line(".evasive")[:, 0]) == pytest.approx(15**2 / 12, abs=6)


def test_the_numbers_are_the_tables(visit, report, table):
    page = visit(report)
    for frame, row in enumerate(table.iter_rows(named=True)):
        page.fill("#slider", str(frame))
        assert page.inner_text("#time") == f"{row['time']} s"
        assert page.inner_text("#escape") == row["escape"]
        assert page.inner_text("#threat") == (row["threat"] or "none")
        for name in ("criticality", "escape_risk", "ttc", "drac"):
            text = page.inner_text(f'[data-column="{name}"]').split()[0].replace("∞", "inf")
            assert float(text) == pytest.approx(row[name], abs=0.00501)
        assert page.inner_text("#criticality") == page.inner_text('[data-column="criticality"]')


def test_the_slider_moves_the_scene_to_the_recorded_places(visit, report):
    page, recording = visit(report), demo()
    for frame in (0, 17, 60):
        page.fill("#slider", str(frame))
        scene = recording.scene(frame / 10, "ego")
        ego, van = (np.array([scene.x, scene.y])[:, scene.index(n)] for n in ("ego", "van"))
        assert place_of(page, "van") - place_of(page, "ego") == pytest.approx(van - ego, abs=0.02)


def test_the_keyboard_and_the_charts_control_it(visit, report):
    page = visit(report)
    peak = frame_of(page)
    for key, frame in [("ArrowRight", peak + 1), ("End", 60), ("p", peak), ("Home", 0)]:
        page.keyboard.press(key)
        assert frame_of(page) == frame
    page.keyboard.press("Space")
    page.wait_for_function("Number(document.getElementById('slider').value) >= 2")
    page.click("#play")
    assert page.get_attribute("#play", "aria-label") == "Play"
    chart = page.locator(".chart svg").first
    chart.click(position={"x": chart.bounding_box()["width"] - 8, "y": 50})
    assert frame_of(page) == 60


def test_it_records_settings_that_can_be_used_again(visit, tmp_path):
    settings = Settings.driver().replace(horizon=3.0)
    write_report(load("scenario:wall"), "ego", tmp_path / "a.html", settings)
    page = visit(tmp_path / "a.html")
    assert Settings(**tomllib.loads(page.text_content("#settings"))) == settings
    assert closecall.__version__ in page.inner_text("summary")


def renamed():
    tracks = demo().tracks.with_columns(pl.col("id").replace({"van": MARKUP, "ego": "<i>me"}))
    return Recording(tracks, source=MARKUP, notices=[MARKUP])


def test_markup_in_names_stays_text(visit, tmp_path):
    write_report(renamed(), "<i>me", tmp_path / "a.html")
    page = visit(tmp_path / "a.html")
    for place in ("#story", "#threat", ".source", "#notices"):
        assert MARKUP in page.text_content(place)
    assert MARKUP in page.title()
    assert page.locator("img").count() == 0


def test_a_figure_is_the_same_every_time_and_keeps_names_as_text(tmp_path):
    for name in ("a.svg", "b.svg"):
        write_report(renamed(), "<i>me", tmp_path / name, measures="ttc")
    assert (tmp_path / "a.svg").read_bytes() == (tmp_path / "b.svg").read_bytes()
    tags = {element.tag.rpartition("}")[2] for element in ET.parse(tmp_path / "a.svg").iter()}
    assert "path" in tags
    assert not tags & {"script", "b", "img"}


def test_one_frame_alone_and_with_no_road(visit, tmp_path):
    alone = Recording(pl.DataFrame({"time": [5.0], "id": "a", "x": 4e6, "y": 3e6}))
    for name in ("a.html", "a.png"):
        write_report(alone, "a", tmp_path / name, measures="all")
    assert "At no time" in visit(tmp_path / "a.html").inner_text("#story")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_true_shapes_are_drawn(visit, tmp_path):
    wedge = closecall.Outline.from_polygons([(-2, -1), (2, 0), (-2, 1)])
    write_report(Recording(demo().tracks, outlines={"van": wedge}), "ego", tmp_path / "a.html")
    path = visit(tmp_path / "a.html").get_attribute('.body[data-id="van"] path', "d")
    assert set(re.findall(r"([-\d.]+),([-\d.]+)", path)) == {
        ("-2.00", "-1.00"),
        ("2.00", "0.00"),
        ("-2.00", "1.00"),
    }


def test_thirty_dense_seconds_at_50_hz_fit_in_5_mb(visit, tmp_path):
    times = np.arange(1501) / 50
    actors = (Actor(str(n), n // 5 * 14.0, LANE * (n % 5 - 2), 12 + n % 5) for n in range(100))
    tracks = pl.concat(actor.track(times) for actor in actors)
    write_report(Recording(tracks, straight_road(5, right_of_ego=2)), "52", tmp_path / "a.html")
    assert (tmp_path / "a.html").stat().st_size < 5e6
    page = visit(tmp_path / "a.html")
    page.keyboard.press("End")
    assert page.locator(".fan circle").count() >= 12


def test_a_sketch_is_a_sample_of_the_fan():
    scene = demo().scene(3.0, "ego")
    drawn, result = assess_thinned(scene, Settings.published()), assess(scene)
    ends = result.hypotheses("ego").poses[:, -1, :2]
    for path, risk in zip(drawn.paths, drawn.risks, strict=True):
        assert risk in result.risks[np.hypot(*(ends - path[-1]).T) < 1e-6]
    assert drawn.escape[-1] == pytest.approx(result.escapes[0].poses[-1])


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("slower-car-60", ["(60 km/h)", "rear-end", "(20 km/h)", "m ahead;", "Contact follows"]),
        ("hit-from-behind", ["rear-end", "m behind"]),
        ("head-on-50", ["head-on", "no way out"]),
        ("straight-crossing-40", ["crossing"]),
        ("pedestrian-near-side-40", ["with the pedestrian", "(5 km/h)"]),
    ],
)
def test_the_story(name, words):
    told = story(Replay(Drive.of(load(f"scenario:{name}"), "ego", Settings.published(), "")))
    assert all(word in told for word in words), told


def test_the_commands_write_pages_and_figures(run, tmp_path):
    assert run("demo")[0] == 0
    run("assess", "scenario:wall", "--report", "a.html", "--plot", "a.pdf", "--out", "a.parquet")
    run("info", "scenario:wall", "--plot", "b.png")
    written = {"closecall-demo.html", "a.html", "a.pdf", "a.parquet", "b.png"}
    assert {path.name for path in tmp_path.iterdir()} == written
    assert pl.read_parquet("a.parquet").equals(assess_recording(load("scenario:wall"), "ego"))
    code, _, message = run("assess", "scenario:wall", "--plot", "a.gif")
    assert code == 2
    assert ".png" in message


def test_uncertain_objects_get_a_halo_of_two_standard_deviations(visit, tmp_path):
    errors = {"position_sd": [0.0, 0.5], "speed_sd": [0.0, 0.7]}
    tracks = pl.DataFrame({"time": 0, "id": ["ego", "b"], "x": [0, 15], "y": 0, "heading": 0})
    recording = Recording(tracks.with_columns(pl.DataFrame(errors | {"speed": [10.0, 5.0]})))
    write_report(recording, "ego", tmp_path / "a.html", tracks="raw")
    page = visit(tmp_path / "a.html")
    assert page.locator("g.halo").get_attribute("stroke-width") == "2"  # half of it lies outside
    assert "18 ± 5 km/h" in page.locator("text.threat").text_content()
    assert page.locator("#halo-key").is_visible()
