"""What the manual's tables must say, and the examples in it."""

import re


def parameter_table(*tables):
    rows = ["| Parameter | Default | Meaning |", "| --- | --- | --- |"]
    for option in (option for table in tables for option in table.table()):
        default = (
            str(option.default).lower() if isinstance(option.default, bool) else option.default
        )
        shown = "" if default in ("", ()) else f"`{default}`"
        choices = (
            " One of " + ", ".join(f"`{c}`" for c in option.choices) + "." if option.choices else ""
        )
        fixed = " Start-up only." if option.fixed else ""
        rows.append(f"| `{option.name}` | {shown} | {option.help}{choices}{fixed} |")
    return "\n".join(rows) + "\n\n"


def code_blocks(path):
    """Return (language, text) for each fenced block."""
    return re.findall(r"(?ms)^```(\w+)\n(.*?)^```$", path.read_text(encoding="utf-8"))


def row_labels(output):
    """Return the label of each row in a table that `pclf` printed."""
    return re.findall(r"(?m)^  (\w.*?)  ", output)
