"""Keep users' text from becoming a formula when a CSV file is opened in a spreadsheet."""

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def as_text(cell: object) -> str:
    text = str(cell)
    return "'" + text if text.lstrip(" ").startswith(_FORMULA_STARTS) else text
