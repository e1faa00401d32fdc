"""The model's results and options as messages, and back."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from google.protobuf.message import Message

from howfar_model.errors import InvalidInputError
from howfar_model.options import DIMENSIONS, PROFILES, BuildOptions, ReadOptions
from howfar_model.results import Info
from howfar_proto.v1 import build_pb2, common_pb2

_COLUMNS = ("source", "target", "weight", "also")
_NOT_READ_OPTIONS = ("coordinates", "threads", "preferred")
"""The first travels as an attachment, and a server knows the others by itself."""
_NEWER_OPTIONS = ("vehicle", "avoid", "live")
"""A server from before these would build without them, unless the upload ends by naming them."""


def _fields(message: Message) -> dict[str, Any]:
    """Every field by name, with None for an optional one that is not set."""
    return {
        field.name: None
        if field.has_presence and not message.HasField(field.name)
        else getattr(message, field.name)
        for field in message.DESCRIPTOR.fields
    }


def info_message(info: Info) -> common_pb2.Info:
    fields = info.to_dict()
    # Lists keep their order, which a map would lose.
    fields["strategies"] = [{"name": name, "stretch": stretch} for name, stretch in info.strategies.items()]
    fields["parts"] = [{"name": name, "bytes": size} for name, size in info.parts.items()]
    return common_pb2.Info(**fields)


def info_of(message: common_pb2.Info) -> Info:
    fields = _fields(message)
    fields["strategies"] = {strategy.name: strategy.stretch for strategy in message.strategies}
    fields["parts"] = {part.name: part.bytes for part in message.parts}
    fields["vehicle"] = {name: message.vehicle[name] for name in DIMENSIONS if name in message.vehicle}
    fields["reading"] = _fields(message.reading) | {
        "left_out": dict(sorted(message.reading.left_out.items()))
    }
    fields["update"] = fields["update"] and _fields(message.update)
    return Info.from_dict(fields)


def build_options_message(options: BuildOptions) -> build_pb2.BuildOptions:
    fields = asdict(options)
    fields["no_paths"] = not fields.pop("paths")
    return build_pb2.BuildOptions(**fields)


def build_options_of(message: build_pb2.BuildOptions) -> BuildOptions:
    fields = _fields(message)
    fields["paths"] = not fields.pop("no_paths")
    return BuildOptions(**fields)


def read_options_message(options: ReadOptions) -> build_pb2.ReadOptions:
    fields = {name: value for name, value in vars(options).items() if name not in _NOT_READ_OPTIONS}
    if options.profile not in PROFILES:
        del fields["profile"]  # A file, which is an attachment too.
    for name in _COLUMNS:
        if (column := fields[name]) is not None:
            fields[name] = {"name" if isinstance(column, str) else "position": column}
    try:
        return build_pb2.ReadOptions(**fields)
    except (TypeError, ValueError) as error:
        raise InvalidInputError(f"an option in {options} has the wrong type: {error}") from None


def newer_options(first: build_pb2.BuildRequest) -> list[str]:
    """What the last message of this upload must name."""
    given = (field.name for options in (first.read, first.options) for field, _ in options.ListFields())
    return [name for name in given if name in _NEWER_OPTIONS]


def check_known_options(names: Iterable[str]) -> None:
    known = (
        *build_pb2.ReadOptions.DESCRIPTOR.fields_by_name,
        *build_pb2.BuildOptions.DESCRIPTOR.fields_by_name,
    )
    if unknown := [name for name in names if name not in known]:
        raise InvalidInputError(f"this server's howfar has no option {unknown[0]!r:.60}. Upgrade it.")


def read_options_of(message: build_pb2.ReadOptions) -> ReadOptions:
    fields = _fields(message)
    # Any other text would be a path, and a caller may not name the server's files.
    if fields["profile"] not in (None, *PROFILES):
        raise InvalidInputError(
            f"there is no profile {message.profile!r:.60}. Give {', '.join(PROFILES)}, or attach a file."
        )
    for name in _COLUMNS:
        column = getattr(message, name)
        given = column.WhichOneof("column")
        fields[name] = given and getattr(column, given)
    return ReadOptions(**fields)
