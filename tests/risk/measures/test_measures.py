"""The classic measures against closed forms, sampling, and the faults seen in other tools."""

import numpy as np
import polars as pl
import pytest
import shapely

from closecall import InputError, Recording, Settings, assess_recording, load, measures
from closecall.geometry.outline import box_corners, placed
from closecall.risk.measures import States
from closecall.scenarios.builder import Actor, record
from scenes import THREE_LANES

EGO = States(x=0, speed=20)
AHEAD = States(x=44.5, speed=10)  # a gap of 40 m
TIME = np.arange(81) / 10


def random_pairs(count=150):
    rng = np.random.default_rng(0)

    def states(spread):
        x, y = rng.uniform(-spread, spread, (2, count))
        length, width = rng.uniform(1, 8, count), rng.uniform(0.5, 2.5, count)
        heading = np.arctan2(-y, -x) + rng.normal(0, 0.4, count)
        speed, acceleration = rng.uniform(-1, 8, count), rng.uniform(-3, 1, count)
        return States(
            x=x,
            y=y,
            heading=heading,
            speed=speed,
            length=length,
            width=width,
            acceleration=acceleration,
        )

    return states(3), states(15)


def sampled_gaps(a, b, times, accelerating):
    """Shapely's distance between two single boxes at each of `times`."""
    shapes = []
    for s in (a, b):
        speed = s.speed + s.acceleration * times * accelerating
        speed = np.where(speed * s.speed < 0, 0, speed)
        travel = np.concatenate([[0], np.cumsum((speed[1:] + speed[:-1]) / 2 * np.diff(times))])
        start = placed(box_corners(s.length, s.width), s.x, s.y, s.heading)
        shapes.append(
            shapely.polygons(start + travel[:, None, None] * [np.cos(s.heading), np.sin(s.heading)])
        )
    return shapely.distance(*shapes)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("ttc", 4),
        ("mttc", 4),
        ("thw", 2),
        ("gap", 40),
        ("drac", 10**2 / 80),
        ("dce", 0),
        ("ttce", 4),
        ("btn", 10**2 / 80 / 9.7),
        ("stn", 2 * 1.8 / 4**2 / 9.81),
        ("rss", 40 - (20 * 0.5 + 2 * 0.5**2 / 2 + 21**2 / 8 - 10**2 / 16)),
        ("delta_v", 5),
    ],
)
def test_closing_in_on_a_slower_car(name, expected):
    assert getattr(measures, name)(EGO, AHEAD) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("accelerating", [False, True])
def test_random_pairs_against_sampling(accelerating):
    (ego, other), times = random_pairs(), np.arange(0, 8, 0.01)
    found = (measures.mttc if accelerating else measures.ttc)(ego, other)
    now, least, when = (
        measure(ego, other) for measure in (measures.gap, measures.dce, measures.ttce)
    )
    assert 20 < ((found > 0) & (found < 8)).sum() < 130
    for pair, time in enumerate(found):
        gaps = sampled_gaps(ego[pair], other[pair], times, accelerating)
        assert now[pair] == pytest.approx(gaps[0], abs=1e-9)
        assert (gaps[times < time - 1e-3] > 0).all()
        if time < 7.9:
            assert gaps[np.searchsorted(times, time)] < 0.1
        if not accelerating and when[pair] < 7.9:
            assert least[pair] == pytest.approx(gaps.min(), abs=0.05)
            assert np.interp(when[pair], times, gaps) == pytest.approx(least[pair], abs=0.08)


def test_braking_ends_at_rest():
    stopping = States(x=44.5, speed=10, acceleration=-5)  # stands after 2 s and 10 m
    assert measures.mttc(EGO, stopping) == pytest.approx(50 / 20)
    assert measures.btn(EGO, stopping) == pytest.approx(20**2 / (2 * 50) / 9.7, rel=1e-4)
    assert measures.mttc(States(x=0), stopping) == np.inf
    assert measures.mttc(States(x=0), States(x=10, acceleration=-3)) == np.inf


def test_passing_in_the_next_lane():
    beside = States(x=44.5, y=3.5, speed=10)
    assert (measures.dce(EGO, beside), measures.ttce(EGO, beside)) == pytest.approx((1.7, 4))


def test_exposure():
    time, ttc = [0, 1, 2, 3, 4], [np.inf, 4, 2.5, 1, np.inf]
    assert measures.tet(time, ttc).tolist() == [0, 0, 1, 2, 2]
    assert measures.tit(time, ttc, threshold=3).tolist() == [0, 0, 0.5, 2.5, 2.5]


@pytest.mark.parametrize("closing", [3, 10, 20])
def test_time_to_brake(closing):
    settings, a = Settings(), 9.7
    ramp = a / settings.jerk
    needed = closing * (settings.latency + ramp / 2) + closing**2 / (2 * a) - a * ramp**2 / 24
    found = measures.ttb(EGO, States(x=44.5, speed=20 - closing))
    assert found == pytest.approx((40 - needed) / closing, abs=0.01)


def test_time_to_steer_is_a_point_masses_plus_the_lag_of_a_car():
    wall_of_a_car, clear = States(x=104.5), np.sqrt(2 * 1.8 / (0.9 * 9.81))
    fast = States(x=0, speed=30)
    steer = measures.tts(fast, wall_of_a_car)
    assert 0.05 < 100 / 30 - clear - steer < 0.3
    assert measures.ttr(fast, wall_of_a_car) == steer > measures.ttb(fast, wall_of_a_car)
    assert measures.tts(fast, States(x=104.5, y=1.5)) > steer + 0.3


def test_braking_is_undefined_against_a_follower_and_accelerating_helps():
    standing, follower = States(x=0), States(x=-24.5, speed=5)
    assert np.isnan([measures.ttb(standing, follower), measures.btn(standing, follower)]).all()
    assert measures.ttr(standing, follower) == pytest.approx(4 - 0.22 - 5 / (2 * 9.7), abs=0.02)


def test_delta_v_follows_the_masses():
    truck = States(x=48.25, speed=10, length=12, width=2.5, types="truck")
    assert measures.delta_v(EGO, truck) + measures.delta_v(truck, EGO) == pytest.approx(10)
    assert measures.delta_v(EGO, truck) == pytest.approx(10 * 18_000 / 19_350)
    assert measures.delta_v(EGO, States(x=30, types="static")) == 20


@pytest.mark.parametrize(
    ("ego", "other"),
    [
        pytest.param(EGO, States(x=-10, speed=15), id="a slower follower"),
        pytest.param(
            EGO, States(x=30, y=3.5, heading=np.pi, speed=20), id="oncoming in its own lane"
        ),
        pytest.param(EGO, States(x=1, y=3, speed=20), id="side by side"),
        pytest.param(States(x=0), States(x=5.5), id="a standing queue"),
    ],
)
def test_harmless_traffic_is_not_critical(ego, other):
    for name in ("ttc", "mttc", "thw", "ttb", "tts", "ttr"):
        assert getattr(measures, name)(ego, other) == np.inf
    for name in ("drac", "btn", "stn", "delta_v"):
        assert getattr(measures, name)(ego, other) == 0
    assert measures.rss(ego, other) > 0


def test_boxes_that_overlap_have_no_time_left():
    leaving = States(x=4, speed=30)
    for name in ("ttc", "mttc", "thw", "gap", "dce", "ttce", "ttb", "tts", "ttr"):
        assert getattr(measures, name)(EGO, leaving) == 0
    for name in ("drac", "btn", "stn"):
        assert getattr(measures, name)(EGO, leaving) == np.inf


def test_head_on_cars_cannot_pass_through_each_other_between_samples():
    def track(name, x, heading):
        return pl.DataFrame(
            {"time": [0.0, 1.0], "id": name, "x": x, "y": 0.0, "heading": heading, "speed": 50.0}
        )

    tracks = pl.concat([track("a", [0.0, 50.0], 0.0), track("b", [37.5, -12.5], np.pi)])
    first = measures.table(Recording(tracks), "a", "ttc,mttc,dce,pet").row(0)
    assert first == pytest.approx((0, 0.33, 0.33, 0, 0))


def eastwards(start, time=TIME):
    return time, States(x=start + 10 * time, speed=10)


def northwards(start, time=TIME):
    return time, States(x=0, y=start + 5 * time, heading=np.pi / 2, speed=5)


@pytest.mark.parametrize("step", [1, 10])
def test_post_encroachment_time_of_a_crossing(step):
    first, second = eastwards(-20, TIME[::step]), northwards(-25, TIME[::step])
    expected = (25 - 3.15) / 5 - (20 + 3.15) / 10
    assert measures.pet(*first, *second) == pytest.approx(expected, abs=0.005)
    assert measures.pet(*second, *first) == pytest.approx(expected, abs=0.005)


def test_post_encroachment_time_of_tracks_that_start_inside_the_conflict_area():
    assert measures.pet(*eastwards(0), *northwards(-25)) == pytest.approx(4.37 - 0.315, abs=0.005)
    assert np.isnan(measures.pet(*eastwards(-20), *northwards(-25, TIME[50:])))
    assert np.isnan(measures.pet(*eastwards(-20, TIME[:21]), *northwards(-25)))


def test_post_encroachment_time_is_for_paths_that_cross_or_merge():
    assert np.isnan(measures.pet(*eastwards(0), *eastwards(20)))
    assert measures.pet(*eastwards(10), *northwards(-25)) == np.inf
    actors = [Actor("ego", 0, 0, 20), Actor("merging", 24.5, 3.5, 20, swerve=(1, 4, -3.5))]
    table = measures.table(record("merge", THREE_LANES, actors, 8), "ego", ["pet"])
    assert table["pet"].to_numpy() == pytest.approx(1.0, abs=0.02)


def test_the_table_holds_the_most_critical_value():
    actors = [
        Actor("ego", 0, 0, 20),
        Actor("near", 24.5, 0, 18),
        Actor("far", 54.5, 0, 0),
        Actor("beside", 0, 3.5, 20),
    ]
    table = assess_recording(
        record("three", THREE_LANES, actors, 1),
        "ego",
        measures=["ttc", "thw", "gap", "drac", "tet"],
    )
    assert table.columns[-6:] == ["contact", "ttc", "thw", "gap", "drac", "tet"]
    assert table.row(0)[-5:] == pytest.approx((2.5, 1, 1.7, 4, 0))
    assert table["tet"][-1] == pytest.approx(1)


def test_every_measure_of_a_lone_ego():
    row = measures.table(
        record("alone", THREE_LANES, [Actor("ego", 0, 0, 20)], 1), "ego", "all"
    ).row(-1, named=True)
    zero = ("drac", "tet", "tit", "btn", "stn", "delta_v")
    assert row == {"time": 1} | {name: 0 if name in zero else np.inf for name in measures.NAMES}


def test_all_but_pet_are_causal():
    whole, early = load("scenario:cut-in"), pl.col("time") <= 2.5
    cut = Recording(whole.tracks.filter(early), whole.road)
    tables = [measures.table(each, "ego", "all").filter(early).drop("pet") for each in (whole, cut)]
    assert tables[0].equals(tables[1])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (
            lambda: measures.table(load("scenario:wall"), "ego", "ttx"),
            "no measure 'ttx'; choose from ttc",
        ),
        (lambda: States(x=[0, np.nan]), "every x must be"),
        (lambda: States(x=0, width=-1), "every width must be"),
        (lambda: States(x=0, types="dragon"), "no type dragon"),
        (lambda: measures.ttc(States(x=[0, 1]), States(x=[0, 1, 2])), "do not pair up"),
        (lambda: measures.tet([1, 0], [1, 1]), "rising"),
    ],
)
def test_bad_input_is_refused(call, words):
    with pytest.raises(InputError, match=words):
        call()


@pytest.mark.parametrize("start", [*np.arange(60) / 10, 1.7e9 + 0.1])
def test_following_has_no_pet_whenever_the_clock_starts(start):
    time = np.arange(31) / 10
    ahead, behind = (States(x=x + 15 * time, speed=15) for x in (9, 0))
    assert np.isnan(measures.pet(start + time, behind, start + time, ahead))
