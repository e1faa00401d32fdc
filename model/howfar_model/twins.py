"""Ids that a person would take for one. They stay distinct, but a build and a query both point them out."""

import unicodedata


def twin_form(vertex: str) -> str:
    """What is left of an id without its case, its Unicode form and any full stops at its end."""
    return unicodedata.normalize("NFKC", vertex).casefold().rstrip(".")
