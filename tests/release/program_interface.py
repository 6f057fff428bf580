"""What other programs rely on: commands and options, Thrift fields, table columns and JSON keys."""

import contextlib
import enum
import io
import json
import sys
import tempfile
from importlib import metadata
from pathlib import Path
from unittest import mock

import polars as pl
import thriftpy2
import typer
from thriftpy2.thrift import TType

import closecall

_MAIN = metadata.entry_points(group="console_scripts")["closecall"].load()
_OPEN_LOT = "0,0,0,10,0,0,1,4,0,8,9,8,9,9,0,9"  # a parking case with one obstacle, far to the side


def output_of(line):
    """What a command prints. It must succeed."""
    with (
        mock.patch.object(sys, "argv", ["closecall", *line.split()]),
        contextlib.redirect_stdout(io.StringIO()) as printed,
    ):
        try:
            _MAIN()
        except SystemExit as ended:
            if ended.code:
                raise RuntimeError(f"`closecall {line}` exits with {ended.code}") from None
    return printed.getvalue()


def commands():
    """For each command, option, argument and choice: what it takes, and its default."""
    program = typer.main.get_command(sys.modules[_MAIN.__module__].app)
    found = {}
    for name, command in {"closecall": program, **program.commands}.items():
        found[name] = "command"
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        for each in command.params:
            if each in arguments:
                spellings = [f"argument {arguments.index(each) + 1}"]
            else:
                spellings = each.opts + each.secondary_opts
            for spelling in spellings:
                found[f"{name} {spelling}"] = _usage(each)
                for choice in _choices(each):
                    found[f"{name} {spelling} {choice}"] = "choice"
    return found


def _choices(parameter):
    kind = parameter.type_descriptor.annotation
    return [member.value for member in kind] if isinstance(kind, enum.EnumType) else []


def _usage(parameter):
    kind = "choice" if _choices(parameter) else parameter.type_descriptor.annotation.__name__
    default = "required" if parameter.required else f"default {parameter.default}"
    return f"{kind}, {default}"


def thrift():
    """For each field of a struct or a call, by id: type, name, and whether it is required."""
    text = output_of("serve --idl")
    module = thriftpy2.load_fp(io.StringIO(text), f"closecall{abs(hash(text))}_thrift")
    parts = module.__thrift_meta__
    structs = {each.__name__: each for each in parts["structs"] + parts["exceptions"]}
    for service in parts["services"]:
        for call in service.thrift_services:
            for part in (f"{call}_args", f"{call}_result"):
                structs[f"{service.__name__}.{part}"] = getattr(service, part)
    found = dict.fromkeys((line for line in text.splitlines() if line.startswith("namespace")), "")
    for name, struct in structs.items():
        found[name] = "struct"
        for number, (kind, field, *inner, required) in struct.thrift_spec.items():
            need = "required" if required else "optional"
            found[f"{name} {number}"] = f"{_thrift_type((kind, *inner))} {field}, {need}"
    return found


def _thrift_type(spec):
    kind, *inner = spec if isinstance(spec, tuple) else (spec,)
    if kind == TType.STRUCT:
        return inner[0].__name__
    name = TType._VALUES_TO_NAMES[kind].lower()
    elements = inner[0] if kind == TType.MAP else inner
    return f"{name}<{', '.join(map(_thrift_type, elements))}>" if elements else name


def choices():
    """The names that a user can give as a scenario or a measure."""
    return {
        "scenarios": [line.split()[0] for line in output_of("scenarios").splitlines()],
        "simulations": output_of("simulate --list").split(),
        "measures": list(closecall.measures.NAMES),
    }


def columns():
    """Each table's columns in their order; with their types, unless it is a CSV file."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        tables = {}
        for line in ("assess", "predict", "simulate --supervisor off"):
            output_of(f"{line} scenario:wall --out table.parquet")
            tables[line.split()[0]] = pl.read_parquet("table.parquet")
        output_of("convert scenario:wall table.parquet")
        tables["convert"] = pl.read_parquet("table.parquet")
        scan = closecall.scan("scenario:wall", "found", replays=0, workers=1)
        headers = {name: pl.read_csv(f"found/{name}.csv") for name in ("conflicts", "failures")}
    recording = closecall.load("scenario:wall")
    tables |= {
        "Recording.tracks": recording.tracks,
        "Run.decisions": closecall.simulate("wall", supervisor=False).decisions,
        "Scan.conflicts": scan.conflicts,
        "Scan.failures": scan.failures,
        "measures.table": closecall.measures.table(recording, "ego", ["ttc", "gap"]),
    }
    found = {f"{name}.csv": table.columns for name, table in headers.items()}
    for name, table in tables.items():
        found[name] = [f"{column}: {kind}" for column, kind in table.schema.items()]
    return found


def json_keys():
    """The keys in each JSON output, with dots between the levels."""
    lines = (
        "info scenario:wall",
        "predict scenario:cut-in",
        "threat scenario:straight-crossing-40 --errant car --time 2 --nodes 200 --goal 40,0,12",
        "route scenario:wall --from 0,0 --to 20,0",
        "park case.csv",
        "simulate wall --supervisor off",
    )
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("case.csv").write_text(_OPEN_LOT)
        texts = {line.split()[0]: output_of(f"{line} --json") for line in lines}
        texts["corridor"] = output_of("corridor scenario:cut-in --horizon 1 --out -")
        output_of("scan scenario:wall --out found --replays 0 --workers 1")
        texts["scan.json"] = Path("found/scan.json").read_text("utf-8")
    return {name: sorted(set(_keys(json.loads(text)))) for name, text in texts.items()}


def _keys(value):
    if isinstance(value, list):
        for element in value:
            yield from _keys(element)
    elif isinstance(value, dict):
        for key, inner in value.items():
            yield key
            yield from (f"{key}.{deeper}" for deeper in _keys(inner))
