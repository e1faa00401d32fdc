"""The ids that a spreadsheet would run. In CSV they get an apostrophe in front, which readers take off."""

# Some spreadsheets skip leading space, and some accept the full-width signs. Leading apostrophes count, so
# that taking one off always gives the id back.
FORMULA = r"'*(?:[\t\r\n]|[\s\p{Z}]*[=+\-@＝＋－＠])"
"""How such an id starts, as an RE2 pattern."""
