"""The public names and signatures as text, and the rule for what may change in a signature."""

import ast
import dataclasses
import inspect
import re
import sys
import textwrap
import typing
from functools import cached_property
from inspect import Parameter

import closecall

PACKAGES = "measures", "predict", "plan"
PROTOCOLS = (
    "__call__",
    "__contains__",
    "__enter__",
    "__exit__",
    "__getitem__",
    "__iter__",
    "__len__",
)


def names():
    """For each public name, its signature or what kind of thing it is.

    A class that is returned but not exported may be renamed, so it goes by the way to it: the
    members of `Settings.weights` are listed as `Settings.weights.caution` and so on.
    """
    exported = {name: getattr(closecall, name) for name in closecall.__all__}
    for package in PACKAGES:
        module = exported[package]
        exported |= {f"{package}.{name}": getattr(module, name) for name in module.__all__}
    classes = {value for value in exported.values() if inspect.isclass(value)}
    found = {}
    for name, value in exported.items():
        if inspect.isclass(value):
            found[name] = _constructor(value)
            found |= _members(name, value, classes)
        elif callable(value):
            found[name] = signature(value)
            found |= _results(f"{name}()", _returned(value), classes)
        else:
            found[name] = "attribute"
    return dict(sorted(found.items()))


def signature(function):
    """Its public parameters as Python spells them, without annotations."""
    parameters = [
        each.replace(annotation=Parameter.empty, default=_plain_default(each.default))
        for each in inspect.signature(function).parameters.values()
        if not each.name.startswith("_")
    ]
    return str(inspect.Signature(parameters))


def accepts(current, released):
    """Whether every call that fits the `released` signature means the same to the `current` one."""
    if not (released.startswith("(") and current.startswith("(")):
        return current == released or (released == "class" and current.startswith("("))
    old, new = _parameters(released), _parameters(current)
    kept = all(name in new and _same_use(new[name], each) for name, each in old.items())
    return kept and not any(each.required for name, each in new.items() if name not in old)


class _Use(typing.NamedTuple):
    """How a caller can give one parameter."""

    position: int | None
    by_name: bool
    default: str | None
    required: bool


def _same_use(new, old):
    return (
        old.position in (None, new.position)
        and old.default in (None, new.default)
        and (new.by_name or not old.by_name)
    )


def _parameters(text):
    given = ast.parse(f"def f{text}: ...").body[0].args
    positional = given.posonlyargs + given.args
    defaults = [None] * (len(positional) - len(given.defaults)) + given.defaults + given.kw_defaults
    uses = {}
    for number, (each, default) in enumerate(
        zip(positional + given.kwonlyargs, defaults, strict=True)
    ):
        uses[each.arg] = _Use(
            position=number if each in positional else None,
            by_name=each not in given.posonlyargs,
            default=default and ast.unparse(default),
            required=default is None,
        )
    if given.vararg:
        uses["*"] = _Use(len(positional), False, None, False)
    if given.kwarg:
        uses["**"] = _Use(None, True, None, False)
    return uses


class _Source(str):
    """Text that a signature prints without quotes."""

    __repr__ = str.__str__


def _plain_default(value):
    """`...` for a record or a factory, whose text would change with every field that it gains."""
    is_record = dataclasses.is_dataclass(value) or hasattr(value, "model_dump")
    if value is not Parameter.empty and (is_record or repr(value).startswith("<")):
        return _Source("...")
    return value


def _constructor(cls):
    """Its signature; or "class" if it needs something internal, so that only closecall makes it."""
    if issubclass(cls, BaseException):
        return "class"
    if hasattr(cls, "model_fields"):
        return "(**values)"
    for each in inspect.signature(cls).parameters.values():
        is_internal = each.name.startswith("_") or any(map(_is_hidden, _classes(each.annotation)))
        if is_internal and each.default is Parameter.empty:
            return "class"
    return signature(cls)


def _is_hidden(cls):
    homes = closecall, *(getattr(closecall, package) for package in PACKAGES)
    return not any(cls.__name__ in home.__all__ for home in homes)


def _members(path, cls, seen):
    """The bases, attributes and methods of `cls`, and those of the classes that they lead to."""
    found = {}
    for base in cls.__mro__:
        if not _is_ours(base):
            if base not in (object, typing.Generic):
                found[f"{path} is a {base.__name__}"] = "base"
            continue
        attributes = dict.fromkeys(_assigned(base)) | inspect.get_annotations(base)
        for name, member in vars(base).items():
            if isinstance(member, property | cached_property):
                attributes[name] = _returned(getattr(member, "fget", None) or member.func)
            elif isinstance(member, classmethod | staticmethod) or inspect.isfunction(member):
                if not name.startswith("_") or name in PROTOCOLS:
                    found[f"{path}.{name}"] = signature(getattr(cls, name))
                    found |= _results(f"{path}.{name}()", _returned(getattr(cls, name)), seen)
            elif not name.startswith("model_"):  # pydantic's
                attributes.setdefault(name)
        for name, annotation in attributes.items():
            if not name.startswith("_"):
                found[f"{path}.{name}"] = "attribute"
                found |= _results(f"{path}.{name}", _resolved(annotation, base), seen)
    for position, name in enumerate(getattr(cls, "_fields", ())):
        found[f"{path}[{position}]"] = name
    return found


def _results(path, annotation, seen):
    found = {}
    for cls in _classes(annotation):
        if cls not in seen:
            found |= _members(path, cls, seen | {cls})
    return found


def _returned(function):
    return _resolved(inspect.get_annotations(function).get("return"), function)


def _resolved(annotation, owner):
    """For an annotation in quotes, the classes that it names in its `owner`'s module."""
    if not isinstance(annotation, str):
        return annotation
    scope = vars(sys.modules[owner.__module__])
    return [scope.get(word) for word in re.findall(r"\w+", annotation)]


def _classes(annotation):
    """closecall's classes in an annotation such as `list[Escape] | None`."""
    parts = annotation if isinstance(annotation, list) else typing.get_args(annotation)
    if parts:
        return [cls for part in parts for cls in _classes(part)]
    return [annotation] if inspect.isclass(annotation) and _is_ours(annotation) else []


def _is_ours(cls):
    return cls.__module__.partition(".")[0] == "closecall"


def _assigned(cls):
    """The attributes that its methods set on `self`."""
    tree = ast.parse(textwrap.dedent(inspect.getsource(cls)))
    return [
        node.attr
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute)
        and isinstance(node.ctx, ast.Store)
        and ast.unparse(node.value) == "self"
    ]
