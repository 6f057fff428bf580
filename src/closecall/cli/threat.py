"""The command for the worst case."""

import json as jsonlib
import math
from typing import TYPE_CHECKING, Annotated, Any

import typer

import closecall
from closecall.cli import terminal
from closecall.cli.options import (
    Config,
    Ego,
    Json,
    ModelName,
    Plot,
    Time,
    check_outputs,
    numbers_in,
    settings_of,
)
from closecall.cli.reading import File, Reading, with_reading
from closecall.errors import InputError, listing

if TYPE_CHECKING:
    from closecall.plan import Plan
    from closecall.risk.reach.threat import Outcome, Threat

_BEST = 6  # of the criticality engine's escapes


def _setting(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


@with_reading
def threat(
    reading: Reading,
    file: File,
    errant: Annotated[
        list[str] | None, _setting("ID", "May be repeated. [default: those who run a stop line]")
    ] = None,
    ego: Ego = None,
    time: Time = None,
    escapes: Annotated[
        str,
        typer.Option(
            metavar="FROM", help="map, criticality, or a track table with one for each id."
        ),
    ] = "map",
    horizon: Annotated[float | None, _setting("S", "[default: 3]")] = None,
    acceleration: Annotated[
        float | None, _setting("M/S2", "The errant's most. [default: 4]")
    ] = None,
    distance: Annotated[float | None, _setting("M", "Between centres, in place of shapes.")] = None,
    nodes: Annotated[int | None, _setting("N", "In each tree. [default: 2000]")] = None,
    seconds: Annotated[float | None, _setting("S", "Stop growing after this long.")] = None,
    seed: Annotated[int | None, _setting("N", "[default: 0]")] = None,
    goal: Annotated[str | None, _setting("X,Y,SPEED", "Also plan the ego's way there.")] = None,
    config: Config = None,
    json: Json = False,
    plot: Plot = None,
) -> None:
    """Find how soon errant vehicles could hit each escape."""
    check_outputs(file, reading.map, config, plot=plot)
    changes = {"horizon": horizon, "acceleration": acceleration, "distance": distance}
    changes |= {"nodes": nodes, "seconds": seconds, "seed": seed}
    given = {name: value for name, value in changes.items() if value is not None}
    settings = settings_of(ModelName.published, config).replace(reach=given)
    aim = numbers_in(goal, "--goal 40,3.5,12") if goal else None
    recording = reading.load(file)
    scene = recording._scene_or_first(time, ego)
    found = closecall.assess_threat(
        scene, errant or None, _escapes(escapes, scene, settings), settings
    )
    plan = closecall.plan.closed_loop_rrt(scene, aim[:2], found, aim[2]) if aim else None
    if plot:
        from closecall.report.threat_figure import plot_threat

        plot_threat(found, plot, plan.path if plan else None)
    terminal.notices(recording, *found.notices)
    if json:
        print(jsonlib.dumps(_as_json(found, plan)))
    else:
        _print(found, plan)


def _escapes(source: str, scene: "closecall.Scene", settings: "closecall.Settings") -> Any:
    if source in ("map", "criticality"):
        return None if source == "map" else closecall.assess(scene, settings).escapes[:_BEST]
    tracks = closecall.load(source).tracks
    every = set(tracks["id"])
    tracks = tracks.filter(tracks["time"] >= scene.time)
    if over := sorted(every - set(tracks.filter(tracks["time"] > scene.time)["id"])):
        raise InputError(f"{source}: these escapes end by {scene.time:g} s: {listing(over)}")
    return {
        name: track["time", "x", "y", "heading"].to_numpy() - (scene.time, 0, 0, 0)
        for (name,), track in tracks.group_by("id", maintain_order=True)
    }


def _as_json(found: "Threat", plan: "Plan | None") -> dict[str, Any]:
    def outcome(each: "Outcome") -> dict[str, Any]:
        times = {"collision_time": each.collision_time, "lower_bound": each.lower_bound}
        return {
            "name": each.name,
            **{name: None if time == math.inf else time for name, time in times.items()},
            "safe": each.safe,
            "threat": each.threat,
            "witness": each.witness and terminal.listed(vars(each.witness)),
            **terminal.listed({"times": each.times, "poses": each.poses}),
        }

    facts = {name: getattr(found, name) for name in ("errant", "horizon", "nodes", "seconds")}
    facts |= {"plan": terminal.planned(plan)} if plan else {}
    return {"escapes": list(map(outcome, found.escapes)), "best": found.best.name, **facts}


def _print(found: "Threat", plan: "Plan | None") -> None:
    rows = [
        (
            each.name,
            "none found" if each.threat is None else f"{each.collision_time:.2f} s",
            each.threat or "",
            "safe" if each.safe else f"{math.floor(each.lower_bound * 100 + 1e-6) / 100:.2f} s",
        )
        for each in found.escapes
    ]
    terminal.columns([("escape", "earliest collision", "with", "none possible before"), *rows])
    print(terminal.plain(f"Best within {found.horizon:g} s: {found.best.name}."))
    if plan:
        end = f"It stops at ({plan.path[-1, 0]:.1f}, {plan.path[-1, 1]:.1f})."
        print(
            "The plan reaches the goal." if plan.found else f"The plan falls short: {plan.reason}.",
            end,
        )
    terminal.notice(f"Grew {found.nodes:,} nodes in {1e3 * found.seconds:.0f} ms.")
