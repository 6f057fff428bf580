"""The command that closes the loop."""

import json as jsonlib
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

import closecall
from closecall.cli import terminal
from closecall.cli.options import Config, Json, Plot, Report, check_outputs, numbers_in
from closecall.cli.reading import Reading, with_reading
from closecall.errors import InputError, listing


class _Switch(StrEnum):
    on = "on"
    off = "off"


class _Driver(StrEnum):
    attentive = "attentive"
    inattentive = "inattentive"


def _list(wanted: bool) -> None:
    if wanted:
        from closecall.scenarios.catalogue import SIMULATIONS

        print(*SIMULATIONS, sep="\n")
        raise typer.Exit


@with_reading
def simulate(
    reading: Reading,
    name: Annotated[str, typer.Argument(metavar="NAME", help="A scenario, a recording or a map.")],
    supervisor: Annotated[_Switch, typer.Option(help="Whether it watches.")] = _Switch.on,
    driver: Annotated[_Driver | None, typer.Option(help="[default: inattentive]")] = None,
    ego: Annotated[str | None, typer.Option(metavar="ID", help="Whose place to take.")] = None,
    start: Annotated[str | None, typer.Option("--from", metavar="X,Y", help="For a trip.")] = None,
    goal: Annotated[str | None, typer.Option("--to", metavar="X,Y", help="Its goal.")] = None,
    speed: Annotated[float | None, typer.Option(metavar="M/S", help="[default: 11]")] = None,
    traffic: Annotated[int, typer.Option(metavar="N", help="Its other cars.")] = 0,
    delay: Annotated[float, typer.Option(metavar="S", help="Of the actuators.")] = 0.15,
    noise: Annotated[float, typer.Option(metavar="FACTOR", help="On the sensors' errors.")] = 1.0,
    seed: Annotated[int, typer.Option(metavar="N")] = 0,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the tracks; - prints CSV.")
    ] = None,
    solution: Annotated[
        Path | None, typer.Option(metavar="XML", help="Write a planning problem's solution.")
    ] = None,
    config: Config = None,
    report: Report = None,
    plot: Plot = None,
    json: Json = False,
    names: Annotated[
        bool, typer.Option("--list", callback=_list, is_eager=True, help="Print the scenarios.")
    ] = False,
) -> None:
    """Drive in a closed loop, with the supervisor or without.

    The drive is a scenario, a recording, a CommonRoad planning problem, or a trip on a map.
    """
    from closecall.formats.output import check_target
    from closecall.scenarios.catalogue import SIMULATIONS
    from closecall.simulation.trip import TOWN_SPEED

    check_outputs(
        name,
        reading.map,
        config,
        out=out,
        report=report,
        plot=plot,
        suffixes=(".csv", ".parquet"),
        json=json,
    )
    if solution:
        check_target(solution, (".xml",), *(Path(given) for given in (name, reading.map) if given))
    if bool(start) != bool(goal) or ((driver or ego) if goal else traffic or speed is not None):
        raise InputError(
            "a trip takes --from, --to, --speed and --traffic; other runs --driver and --ego"
        )
    built_in = name.removeprefix("scenario:") in SIMULATIONS or not (
        Path(name).suffix or Path(name).exists()
    )
    if built_in and reading != Reading():
        raise InputError("the options for reading files do not apply to a built-in scenario")
    settings = closecall.Settings.driver()
    supervising: closecall.Supervisor | bool = supervisor == "on"
    if config:
        settings = closecall.Settings.from_toml(config, settings)
        supervising = supervising and closecall.Supervisor(settings=settings)
    recording = None if built_in else reading.load(name)
    if solution:
        ego = _problem_to_solve(None if goal else recording, ego)
    if recording and not (goal or recording.egos):
        raise InputError(f"{name} is only a map; give a trip on it with --from and --to")
    if start and goal:
        ends = numbers_in(start, "--from 3,4"), numbers_in(goal, "--to 30,40")
        run = closecall.simulate_trip(
            recording or closecall.load(f"scenario:{name.removeprefix('scenario:')}"),
            *ends,
            speed=TOWN_SPEED if speed is None else speed,
            traffic=traffic,
            supervisor=supervising,
            delay=delay,
            noise=noise,
            seed=seed,
        )
    else:
        run = closecall.simulate(
            recording or name,
            ego,
            supervisor=supervising,
            driver=driver and driver.value,
            delay=delay,
            noise=noise,
            seed=seed,
        )
    if run.solution and supervising is True and not solution:
        run.recording.notices += (
            "closecall's planner drives a planning problem, and no supervisor watches it; "
            "to test the supervisor, export without --ego, and name that vehicle here",
        )
    if solution and run.solution:
        if run.solution.found:
            run.solution.save(solution)
        else:
            run.recording.notices += (f"there is no solution, so {solution} is not written",)
    if out:
        terminal.write(run.recording.tracks, out)
    for path in filter(None, (report, plot)):
        closecall.write_report(run.recording, "ego", path, settings, decisions=run.decisions)
    terminal.notices(run.recording, *(recording.notices if recording else ()))
    if out != terminal.STANDARD_OUTPUT:
        _tell(run, json)


def _problem_to_solve(recording: "closecall.Recording | None", ego: str | None) -> str:
    """The planning problem that `ego` names, or the only one."""
    problems = list(recording._problems) if recording else []
    if not problems:
        raise InputError("--solution takes a CommonRoad file with a planning problem, and no trip")
    if ego in problems or (ego is None and len(problems) == 1):
        return ego or problems[0]
    raise InputError(f"--solution needs a planning problem as --ego: {listing(problems)}")


def _tell(run: "closecall.Run", json: bool) -> None:
    import polars as pl

    topic = pl.concat_str(
        "state", pl.col("reason").str.replace_all(r"\d*\.\d+ s|\d+%|; not smoothed", "")
    )
    events = run.decisions.filter(topic.ne_missing(topic.shift(1))).select(
        "time", "state", "reason"
    )
    if json:
        names = "collision", "hit", "impact_speed", "warnings", "takeovers", "arrived", "deviation"
        result = {name: getattr(run, name) for name in names}
        print(
            jsonlib.dumps(
                result | {"duration": run.recording.duration, "events": events.to_dicts()}
            )
        )
        return
    terminal.columns([(f"{time:6.1f} s", state, reason) for time, state, reason in events.rows()])
    ending = (
        f"It hit {run.hit} at {run.impact_speed:.1f} m/s." if run.collision else "No collision."
    )
    ending += f" Warnings: {run.warnings}. Takeovers: {run.takeovers}."
    if run.solution:
        ending = "Solved." if run.solution.found else "Not solved."
    print(terminal.plain(ending))
