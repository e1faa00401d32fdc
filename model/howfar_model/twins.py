"""Ids that a person would take for one. They stay distinct, but a build and a query both point them out."""

import unicodedata


def twin_form(vertex: str) -> str:
    """What is left of an id without its case, its Unicode form, spaces round it and final full stops."""
    return unicodedata.normalize("NFKC", vertex).casefold().strip(" ").rstrip(".")
