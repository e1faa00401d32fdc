"""The public surface, a fact a line, such that a compatible change only adds lines."""

import dataclasses
import inspect
import re
from importlib import import_module
from pathlib import Path

import typer

from howfar_cli.main import make_app
from howfar_model.options import BuildKeywords

SURFACE = Path(__file__).with_name("surface.txt")
MODULES = ["howfar", "howfar.stores", "howfar.evaluation", "howfar_client", "howfar_client.load"]
PROTOCOLS = ["__init__", "__enter__", "__aenter__"]


def _signature(name, function):
    yield f"{name}: {'coroutine' if inspect.iscoroutinefunction(function) else 'function'}"
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    # A new required parameter changes this line, which is a break.
    required = [
        each.name for each in parameters if each.default is each.empty and each.kind != each.VAR_KEYWORD
    ]
    yield f"{name} requires ({', '.join(required)})"
    for position, each in enumerate(parameters):
        if each.kind == each.VAR_KEYWORD:
            keywords = BuildKeywords.__annotations__ if "BuildKeywords" in str(each.annotation) else []
            yield from (f"{name} keyword {keyword}" for keyword in keywords)
        else:
            place = "keyword" if each.kind == each.KEYWORD_ONLY else f"argument {position}"
            yield f"{name} {place} {each.name}" + (
                "" if each.default is each.empty else f" = {each.default!r}"
            )


def _class(name, cls):
    yield from (f"{name} is a {base.__name__}" for base in cls.__mro__[1:-1] if issubclass(cls, Exception))
    if dataclasses.is_dataclass(cls):
        yield from (f"{name}.{field.name}: field" for field in dataclasses.fields(cls))
    for member, value in inspect.getmembers(cls):
        own = any(member in vars(base) for base in cls.__mro__ if base.__module__.startswith("howfar"))
        if own and (member in PROTOCOLS or not member.startswith("_")):
            if not inspect.isroutine(value):
                yield f"{name}.{member}: field"
            elif member != "__init__" or cls.__name__.endswith("Client"):  # howfar makes the others
                yield from _signature(f"{name}.{member}", value)


def _python():
    for module in map(import_module, MODULES):
        for export in module.__all__:
            value, name = getattr(module, export), f"python {module.__name__}.{export}"
            if inspect.isclass(value):
                yield from _class(name, value)
            else:
                yield from _signature(name, value) if callable(value) else [f"{name} = {value!r}"]


def _command():
    for verb, command in typer.main.get_command(make_app()).commands.items():
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        yield from (
            f"command {verb} argument {position} {each.name}" for position, each in enumerate(arguments)
        )
        yield f"command {verb} requires ({', '.join(each.name for each in command.params if each.required)})"
        for each in command.params:
            if each not in arguments:
                for flag in (*each.opts, *each.secondary_opts):
                    yield f"command {verb} {flag}" + ("" if each.is_flag else " VALUE")
            if each.envvar:
                yield f"command {verb} reads {each.envvar}"


def _metrics():
    """What the manual lists. tests/release/test_surface.py holds a real server to it."""
    docs = Path(__file__).parents[2] / "docs"
    manual = (docs / "operations.md").read_text() + (docs / "buckets.md").read_text()
    yield from (f"metric {name}" for name in re.findall(r"^\| `(howfar_\w+)", manual, re.MULTILINE))


def current_surface():
    return {*_python(), *_command(), *_metrics()}


def only_became_optional(line, current):
    """Whether a released line has gone just because something that was required now has a default."""
    name, found, required = line.partition(" requires (")
    if not found:
        return any(each.startswith(f"{line} = ") for each in current)
    now = [each.partition("(")[2] for each in current if each.startswith(name + found)]
    return bool(now) and set(re.findall(r"\w+", now[0])) <= set(re.findall(r"\w+", required))
