"""An oracle in a few words, for the command and for a notebook."""

from __future__ import annotations

from html import escape
from typing import TYPE_CHECKING

from howfar_model.sizes import format_size

if TYPE_CHECKING:
    from howfar_model.results import Info


def guarantee(stretch: float) -> str:
    return "exact" if stretch == 1 else f"true <= answer <= {stretch:g} x true"


def method_with_parameters(info: Info) -> str:
    """Such as "thorup-zwick, k = 4"."""
    levels = None if info.levels == info.k else info.levels
    parameters = {"k": info.k, "epsilon": info.epsilon, "levels": levels}
    method = f"{info.method}, compact" if info.compact else info.method
    return ", ".join([method, *(f"{name} = {value:g}" for name, value in parameters.items() if value)])


def info_html(info: Info, title: str) -> str:
    """A short table. Names and warnings come from the user's file, so all text is escaped."""
    rows = [
        ("vertices", f"{info.vertices:,}, with {info.id_type} ids" + " and coordinates" * info.coordinates),
        ("edges", f"{info.edges:,}, {'directed' if info.directed else 'undirected'}"),
        ("read as", ": ".join(filter(None, (info.reading.format, info.reading.columns)))),
        ("method", method_with_parameters(info)),
        ("guarantee", guarantee(info.stretch)),
        ("measures", ", ".join(info.measures)),
        ("credit", info.credit),
        ("size", format_size(info.bytes)),
        ("generation", info.generation),
        *(("warning", warning) for warning in info.reading.warnings),
    ]
    left = 'style="text-align: left"'
    body = "".join(
        f"<tr><th {left}>{name}</th><td {left}>{escape(text)}</td></tr>" for name, text in rows if text
    )
    # The classes keep MathJax from taking what stands between two dollar signs for a formula.
    return f'<table class="tex2jax_ignore mathjax_ignore"><caption>{escape(title)}</caption>{body}</table>'
