"""Two things that typer lacks: negative numbers as arguments, and options that several verbs share."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import re
from collections.abc import Callable
from typing import Any

from typer.core import TyperCommand, TyperOption

_OPTION = re.compile(r"-[^\d.]")


class Verb(TyperCommand):
    """A command for which -5 is a vertex, not an option."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return [
            *(str(each.metavar) for each in self.params if not isinstance(each, TyperOption)),
            "[OPTIONS]",
        ]

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        takes_value = {
            name
            for option in self.params
            if isinstance(option, TyperOption) and not option.is_flag
            for name in option.opts
        }
        options: list[str] = []
        arguments: list[str] = []
        words = iter(args)
        for word in words:
            if word == "--":
                arguments += words
            elif word in takes_value:
                if (value := next(words, None)) is None:
                    ctx.fail(f"Option {word} needs a value.")
                options += [word, str(value)]
            else:
                (options if _OPTION.match(word) else arguments).append(word)
        return super().parse_args(ctx, [*options, "--", *arguments])


def with_option_groups(verb: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of each dataclass parameter as options, and hand `verb` the dataclass."""
    groups: dict[str, Any] = {}
    flat: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(verb).parameters.items():
        if dataclasses.is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            flat += inspect.signature(groups[name]).parameters.values()
        else:
            flat.append(parameter)

    @functools.wraps(verb)
    def call(**values: Any) -> None:
        gathered = {
            name: group(**{field.name: values.pop(field.name) for field in dataclasses.fields(group)})
            for name, group in groups.items()
        }
        verb(**values, **gathered)

    call.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in flat]
    )
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return call
