"""The supervisor, and the simulator around it."""

import json
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest

import highway
from closecall import Decision, InputError, Road, Settings, Supervisor, load, simulate
from closecall.scenarios.builder import LANE, Actor, record, straight_road
from closecall.scenarios.catalogue import CATALOGUE
from closecall.scenarios.hazards import HARMLESS as CLOSE_SCENES
from closecall.scenarios.hazards import hazard
from evaluation.hazard_runs import off_road
from scenes import ONE_LANE, THREE_LANES, bend, moved, scene, wall

HARMLESS = [name for name, each in CATALOGUE.items() if not each.collides]
AVOIDED = (
    *("wall", "boxed-in", "cut-in", "wrong-way-driver", "pedestrian-steps-out", "head-on-70"),
    *("stationary-car-10-overlap-50", "stationary-car-80-overlap-100", "braking-car-12m-6"),
    *("crossing-cyclist-60", "straight-crossing-40", "turn-across-10-oncoming-30"),
)


def states(run):
    return [state for state, _ in groupby(run.decisions["state"])]


def ego(run):
    return run.recording.tracks.filter(id="ego")


def decided(*objects, road=THREE_LANES, inputs=None, **options):
    """After two frames of the same scene."""
    supervisor, given = Supervisor(**options), scene(*objects, road=road)
    return [supervisor.step(replace(given, time=t), **inputs or {}) for t in (0.0, 0.1)][-1]


def test_a_warned_driver_holds_back():
    run = simulate("overtake-warned")
    assert (run.collision, run.takeovers) == (False, 0)
    first = run.decisions.filter(state="warning").row(0, named=True)
    assert first["reason"].startswith("a change to the left would hit oncoming")
    assert ego(run).filter(time=first["time"])["y"].item() < 0.8  # it is still inside its lane
    assert ego(run)["x"][-1] < run.recording.tracks.filter(id="tractor")["x"][-1]


def test_a_driver_who_pulls_out_is_steered_back_and_gets_control_again():
    assert simulate("overtake-takeover", supervisor=False).hit == "oncoming"
    run = simulate("overtake-takeover")
    assert states(run) == ["manual", "warning", "automation", "handing back", "manual"]
    assert (run.collision, run.warnings, run.takeovers) == (False, 1, 1)
    assert ego(run)["y"].max() > LANE / 2
    assert abs(ego(run)["y"][-1]) < 0.3
    assert "control" in run.decisions["request"]
    assert (run.decisions.filter(state="handing back")["authority"].diff().drop_nulls() < 0).all()
    assert run.decisions["reason"].str.len_chars().min() > 5


@pytest.mark.parametrize("name", AVOIDED)
def test_it_avoids_what_happens_without_it(name):
    assert simulate(name, supervisor=False).collision
    assert not simulate(name, seed=3).collision


@pytest.mark.parametrize("name", HARMLESS)
def test_it_leaves_harmless_drives_alone(name):
    run = simulate(name, seed=3)
    assert (run.collision, run.takeovers) == (False, 0)


@pytest.mark.parametrize("family", CLOSE_SCENES)
def test_it_leaves_harmless_close_scenes_alone(family):
    assert simulate(hazard(family, 0).recording).takeovers == 0


def test_it_does_not_brake_early_for_a_pedestrian_who_can_still_stop():
    assert not simulate(hazard("pedestrian stops at the kerb", 432).recording, seed=432).takeovers


def test_it_does_not_count_on_a_pedestrian_who_sets_off_to_run_clear():
    assert not simulate(hazard("pedestrian steps out", 201).recording, seed=201).collision


@pytest.mark.parametrize(
    ("family", "seed"), [("sideswipe", 11), ("ego drifts", 11), ("oncoming drift", 414)]
)
def test_it_steers_clear_and_stays_on_the_road(family, seed):
    run = simulate(hazard(family, seed).recording, seed=seed)
    assert not run.collision
    assert off_road(run) < 0.5


def test_it_brakes_before_it_resorts_to_the_oncoming_lane():
    run = simulate(hazard("oncoming drift", 22).recording, seed=22)
    reasons = run.decisions.filter(state="automation")["reason"]
    assert not run.collision
    assert reasons.str.contains("steer left").arg_true()[0] >= 3


def test_it_sees_the_threat_in_a_crowd():
    parked = [{"x": x, "y": y, "types": "static"} for x in range(-50, 50, 5) for y in (-3, 3)]
    decision = decided({"speed": 25}, {"x": 55}, *parked, road=ONE_LANE)
    assert (decision.state, decision.threat) == ("automation", "1")


@pytest.mark.parametrize("family", ["bend", "cut-in"])
def test_its_commands_keep_within_the_grip(family):
    def hardest(supervisor):
        run = simulate(hazard(family, 0).recording, supervisor=supervisor)
        cornering = run.decisions["curvature"] * ego(run)["speed"] ** 2
        return np.hypot(run.decisions["acceleration"], cornering)[:-1].max()

    assert hardest(Supervisor(grip=4)) < 4.1 < hardest(Supervisor())


def test_a_known_threat_draws_two_warnings_then_partial_then_full_braking():
    run = simulate("wall")
    steps = run.decisions["warning_level", "acceleration"].rows()
    stages = [stage for stage, _ in groupby((level, round(a)) for level, a in steps)]
    assert stages[:5] == [(0, 0), (1, 0), (2, 0), (2, -4), (2, -7)]


def test_it_brakes_for_a_lorry_that_crosses_at_a_shallow_angle():
    lorry = Actor("lorry", 26, 11, 5, -0.45, "truck")
    drive = record("askew", straight_road(2, oncoming=[0]), [Actor("ego", 0, 0, 10), lorry], 7)
    assert simulate(drive, supervisor=False).collision
    assert not simulate(drive).collision


def test_it_does_not_fight_a_driver_who_evades():
    objects = {"speed": 20}, {"x": 37}
    assert decided(*objects, inputs={"driver_acceleration": 0, "driver_curvature": 0}).authority
    assert not decided(*objects, inputs={"driver_acceleration": -7.0}).authority
    assert not decided(*objects, inputs={"driver_curvature": 0.014}).authority
    for side in (1, -1):  # too gentle a swerve is helped along
        helped = decided({"speed": 20}, {"x": 31}, inputs={"driver_curvature": side * 0.0055})
        assert helped.authority == 1
        assert helped.curvature * side > 0


def test_it_learns_a_lane_change_only_if_it_may():
    drive = record("change", THREE_LANES, [Actor("ego", 0, 0, 20, swerve=(2, 4, LANE))], 9)
    for learn in (False, True):
        supervisor = Supervisor(learn=learn)
        for time in drive.times("ego"):
            supervisor.step(drive.scene(time, "ego"))
        assert supervisor.intention.lane_changes == learn


def test_a_supervisor_of_ones_own_gets_the_drivers_inputs_only_if_it_names_them():
    class Plain:
        def step(self, scene, *, ready):
            return Decision(state="manual", reason="")

    class Listening:
        def step(self, scene, *, ready, driver_acceleration=0.0, driver_curvature=0.0):
            return Decision(state="manual", reason="", acceleration=driver_acceleration)

    assert simulate("wall", supervisor=Plain()).hit == "wall"
    heard = simulate("stop-before-a-wall", supervisor=Listening()).decisions["acceleration"]
    assert heard.min() == pytest.approx(-4, abs=1)


def test_it_takes_over_at_the_stopping_distance_and_no_sooner():
    for speed, grip in ((10, 7), (25, 7), (20, 4)):
        needed = speed**2 / (2 * grip) + 0.2 * speed
        near, far = (
            decided({"speed": speed}, wall(needed + s * speed), grip=grip) for s in (0.2, 0.7)
        )
        assert (near.state, near.threat, near.authority) == ("automation", "1", 1)
        assert near.acceleration == pytest.approx(-grip)
        assert far.authority == 0


def test_with_no_escape_left_it_takes_the_least_impact_speed():
    doomed = decided({"speed": 25}, wall(20))
    assert doomed.reason == "to avoid 1: brake hard, for the least impact speed"
    chased = decided({"speed": 5}, {"x": -25, "speed": 30}, road=ONE_LANE)
    assert chased.acceleration > 0
    alone, helped = (simulate("hit-from-behind", supervisor=on) for on in (False, True))
    assert alone.impact_speed == pytest.approx(20, abs=0.1)
    assert helped.impact_speed < 17


def test_too_late_to_brake_it_steers_to_the_free_side_wherever_the_scene_lies():
    for side in (1, -1):
        given = scene({"speed": 25}, {"x": 42, "types": "static"}, {"y": -side * LANE, "speed": 25})
        for each in (given, moved(given, 4e5, 5e6, 2.5)):
            supervisor = Supervisor()
            decisions = [supervisor.step(replace(each, time=time)) for time in (0.0, 0.1)]
            assert decisions[-1].curvature * side > 0.003


def test_oncoming_traffic_in_a_bend_is_no_reason():
    angle, radius = 0.6, 56.5
    other = {
        "x": radius * np.sin(angle),
        "y": 60 - radius * np.cos(angle),
        "heading": angle + np.pi,
    }
    road = Road.from_boundaries([lane.left for lane in bend(60).lanes.values()], oncoming=[0])
    oncoming = other | {"speed": 14, "yaw_rate": -14 / radius}
    assert decided({"speed": 14, "yaw_rate": 14 / 60}, oncoming, road=road).authority == 0


def test_without_a_map_it_keeps_to_the_bend_that_it_was_on():
    turn, angle = (0, 150, 3), 50 / 150
    lead = Actor("lead", 150 * np.sin(angle), 150 - 150 * np.cos(angle), 10, angle, turn=turn)
    run = simulate(record("bend", Road(), [Actor("ego", 0, 0, 20, turn=turn), lead], 10))
    assert (run.collision, run.takeovers) == (False, 1)
    assert abs(np.hypot(ego(run)["x"], ego(run)["y"] - 150) - 150).max() < 1.5


@pytest.mark.parametrize(("rate", "every"), [(50, 5), (25, 3), (10, 2), (5, 99)])
def test_missed_detections_do_not_stop_it(rate, every):
    supervisor, x, speed = Supervisor(), 0.0, 20.0
    for frame in range(6 * rate):
        seen = [{"x": 70}] * (frame % every > 0)
        decision = supervisor.step(
            replace(scene({"x": x, "speed": speed}, *seen, road=ONE_LANE), time=frame / rate)
        )
        speed = max(speed + max(decision.blend(0, 0)[0], -8) / rate, 0)
        x += speed / rate
    assert 50 < x < 65.5


def test_a_driver_who_never_answers_is_brought_to_rest():
    class Unanswered(Supervisor):
        def step(self, scene, *, ready):
            return super().step(scene, ready=False)

    script = CATALOGUE["slow-truck"]
    run = simulate(record("long", script.road, script.actors, 20), supervisor=Unanswered())
    assert states(run)[-1] == "automation"
    assert (run.collision, run.decisions["request"][-1], ego(run)["speed"][-1]) == (
        False,
        "control",
        0,
    )


def test_in_highway_env_it_saves_a_reckless_driver():
    for seed in range(2):
        assert highway.drive(seed)[0]
        assert highway.drive(seed, Supervisor())[:2] == (False, False)


def tuned(**values):
    return Settings(supervisor=values)


def test_the_settings_decide_when_it_takes_over():
    objects = {"speed": 20}, wall(20**2 / (2 * 7) + 0.9 * 20)
    assert decided(*objects).authority == 0
    assert decided(*objects, settings=tuned(takeover_reserve=1.2)).authority == 1
    for holding_back in ({"confirmation_time": 0.2}, {"takeover_reserve": 0.3}):
        settings = tuned(**{"takeover_reserve": 1.2} | holding_back)
        assert decided(*objects, settings=settings).authority == 0


def test_handing_back_keeps_to_its_times_and_needs_a_ready_driver():
    supervisor = Supervisor(settings=tuned(safe_time=1.0, handback_time=2.0, coasting_time=0.0))
    danger, free = scene({"speed": 25}, wall(20)), scene({"speed": 25})
    for time in (0.0, 0.1):
        supervisor.step(replace(danger, time=time))
    script = [
        (1.0, True, "automation", 1.0),
        (1.9, True, "automation", 1.0),
        (2.0, True, "handing back", 1.0),
        (2.5, True, "handing back", 0.75),
        (2.6, False, "automation", 1.0),
        (3.0, True, "handing back", 1.0),
        (4.0, True, "handing back", 0.5),
        (5.0, True, "manual", 0.0),
    ]
    for time, ready, state, authority in script:
        decision = supervisor.step(replace(free, time=time), ready=ready)
        assert (decision.state, decision.authority) == (state, pytest.approx(authority, abs=1e-5))


def test_it_does_not_hand_a_driver_back_into_the_car_ahead():
    supervisor, x, speed, acceleration = Supervisor(), 0.0, 20.0, 0.0
    gaps = []
    for time in np.arange(100) / 10:
        lead = {"x": 7 + 20 * time, "speed": 20}
        given = scene({"x": x, "speed": speed, "acceleration": acceleration}, lead, road=ONE_LANE)
        decision = supervisor.step(replace(given, time=time))
        acceleration, _ = decision.blend(4.0, 0.0)
        speed += acceleration / 10
        x += speed / 10
        gaps.append(lead["x"] - given.x[0] - given.length[0])
    assert min(gaps) > 0.5


def test_a_warning_outlasts_its_cause_by_the_hold_time():
    settings = tuned(warning_hold=2.0, coasting_time=0.0)
    supervisor = Supervisor(settings=settings)
    assert supervisor.step(scene({"speed": 25}, wall(20))).state == "warning"
    later = [supervisor.step(replace(scene({"speed": 25}), time=time)) for time in (1.9, 2.1)]
    assert [decision.state for decision in later] == ["warning", "manual"]


def test_bad_input_is_refused():
    supervisor = Supervisor()
    supervisor.step(scene({}))
    for call in (
        lambda: supervisor.step(scene({})),
        lambda: Supervisor().step(scene({}), driver_curvature=np.nan),
        lambda: Supervisor().step(scene({}), driver_acceleration="hard"),
        lambda: Supervisor(grip=0),
        lambda: Supervisor(settings={"clearance": 0.2}),
        lambda: Supervisor(delay=np.nan),
        lambda: Supervisor(warn_from=25),
        lambda: simulate("wall", supervisor="off"),
        lambda: simulate("wall", seed=1.5),
        lambda: simulate("cutin"),
        lambda: simulate("wall", "wall"),
        lambda: simulate("wall", driver="asleep"),
        lambda: simulate("wall", noise=-1),
    ):
        with pytest.raises(InputError):
            call()


def test_the_command_and_its_replay(run, visit):
    assert {"overtake-warned", "wall"} < set(run("simulate", "--list")[1].splitlines())
    assert (
        json.loads(run("simulate", "wall", "--supervisor", "off", "--json")[1])["collision"] is True
    )
    files = "--out", "t.csv", "--report", "r.html", "--plot", "r.png"
    result = json.loads(run("simulate", "overtake-takeover", "--json", *files)[1])
    assert (result["collision"], result["warnings"], result["takeovers"]) == (False, 1, 1)
    assert load("t.csv").ids == ("ego", "tractor", "oncoming")
    page = visit(Path("r.html"))
    for event in result["events"]:
        page.locator("#slider").fill(str(round(10 * event["time"])))
        assert page.inner_text("#state") == f"supervisor: {event['state']}"
        assert page.inner_text("#reason") == event["reason"]
    assert "Is it wall?" in run("simulate", "wal")[2]
    assert "Takeovers: 0" in run("simulate", "t.csv", "--supervisor", "off")[1]


def test_the_command_reads_the_settings(run):
    Path("late.toml").write_text("[supervisor]\nconfirmation_time = 5.0\n")
    result = json.loads(run("simulate", "wall", "--config", "late.toml", "--json")[1])
    assert (result["collision"], result["takeovers"]) == (True, 0)
