"""Programs written against a release keep working: additions pass, removals and changes fail."""

import functools
import subprocess
import sys

import pytest

from release.python_interface import accepts
from release.snapshot import PARTS, released

VERSIONS = list(released("names"))


@functools.cache
def current(part):
    return PARTS[part]()


@pytest.fixture(params=VERSIONS)
def then_and_now(request):
    return lambda part: (released(part)[request.param], current(part))


def broken(then, now, is_compatible):
    return [
        f"{key}: was {old}, is {now.get(key, 'gone')}"
        for key, old in then.items()
        if key not in now or not is_compatible(now[key], old)
    ]


def newly_required(then, now):
    """What a released command or struct now needs, and an old caller does not give."""
    added = (key for key in now if key not in then and key.split()[0] in then)
    return [key for key in added if now[key].endswith(", required")]


def test_there_is_a_snapshot():
    assert VERSIONS


def test_names_and_signatures(then_and_now):
    assert not broken(*then_and_now("names"), accepts)


def test_commands_and_options(then_and_now):
    def same_or_now_optional(new, old):
        was_required = old.endswith(", required")
        return new == old or (was_required and new.startswith(old.replace("required", "default")))

    then, now = then_and_now("commands")
    assert not broken(then, now, same_or_now_optional)
    assert not newly_required(then, now)


def test_thrift_fields(then_and_now):
    then, now = then_and_now("thrift")
    assert not broken(then, now, lambda new, old: new == old)
    assert not newly_required(then, now)


def test_new_columns_follow_the_released_ones(then_and_now):
    assert not broken(*then_and_now("columns"), lambda new, old: new[: len(old)] == old)


@pytest.mark.parametrize("part", ["choices", "json-keys"])
def test_lists_only_grow(then_and_now, part):
    then, now = then_and_now(part)
    assert not [(key, name) for key in then for name in then[key] if name not in now[key]]


def test_the_public_packages_can_be_imported_from():
    """In a fresh interpreter, where no earlier attribute access has loaded them."""
    program = (
        "from closecall.measures import ttc; from closecall.predict import Predictor;"
        "from closecall.plan import Plan; import closecall; assert closecall.measures.ttc is ttc"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize(
    ("signature", "is_compatible"),
    [
        ("(a, b=1, *, c=2)", True),
        ("(a, b=1, new=0, *, c=2, newer=0)", True),
        ("(a=0, b=1, c=2)", True),
        ("(a, b=1)", False),
        ("(renamed, b=1, *, c=2)", False),
        ("(a, new=0, b=1, *, c=2)", False),
        ("(a, *, b=1, c=2)", False),
        ("(a, /, b=1, *, c=2)", False),
        ("(a, b=5, *, c=2)", False),
        ("(a, b, *, c=2)", False),
        ("(a, b=1, *, c=2, new)", False),
        ("attribute", False),
    ],
)
def test_the_rule_for_signatures(signature, is_compatible):
    assert accepts(signature, "(a, b=1, *, c=2)") == is_compatible
