"""Make the manual's tables of settings and outputs from the code.

    python -m testbed.manual_tables

writes each between its `<!-- NAME -->` and `<!-- end -->`.
"""

import inspect
import re
from dataclasses import fields

from ocbf_traci.records import HANDOVER_REASONS, HOLDS, VehicleRecord
from ocbf_traci.results.measures import MEASURES
from ocbf_traci.results.zones import ZONE_COLUMNS
from ocbf_traci.scenario.load import load_settings
from ocbf_traci.settings import Settings
from testbed.manual import PAGES

_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}


def _table(header, rows):
    lines = [f"| {' | '.join(row)} |".replace("|  |", "| |") for row in [header, *rows]]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def _meanings(header, meanings):
    return _table(header, [(f"`{key}`", text) for key, text in meanings.items()])


def _plain(value):
    if isinstance(value, tuple):
        return f"[{', '.join(map(_plain, value))}]"
    return f"{value:g}" if isinstance(value, float) else str(value).lower()


def _default(key, value):
    if value in (None, (), {}):
        return "none"
    return "the scenario's" if key in ("streams", "labels", "points") else f"`{_plain(value)}`"


def _allowed(schema):
    schema = schema.get("anyOf", [schema])[0]
    bounds = [f"{sign}{_plain(schema[key])}" for key, sign in _BOUNDS.items() if key in schema]
    return ", ".join(schema.get("enum", bounds))


def settings():
    """A table for each comment between the fields."""
    defaults, schema = load_settings(), Settings.model_json_schema()["properties"]
    _, *parts = re.split(r"^    # (.+)\n", inspect.getsource(Settings), flags=re.MULTILINE)
    tables = []
    for title, source in zip(parts[::2], parts[1::2], strict=True):
        rows = [
            (
                f"`{key}`",
                _default(key, getattr(defaults, key)),
                _allowed(schema[key]),
                schema[key]["description"],
            )
            for key in re.findall(r"^    (\w+): ", source, re.MULTILINE)
        ]
        tables += [f"## {title}", _table(("Key", "Default", "Allowed", "Meaning"), rows)]
    return "\n\n".join(tables)


def measures():
    def row(measure):
        part = measure.path.removesuffix(f".{measure.key}")
        place = "top level" if part == measure.key else f"`{part}`"
        meaning = re.sub(r"(?<=nside )it\b", "the headway", measure.heading)
        is_stored = measure.path and not measure.out_of
        return f"`{measure.key}`", place if is_stored else "no", meaning.replace("(%)", "(share)")

    parts = list(dict.fromkeys(each.path.partition(".")[0] for each in MEASURES.values()))
    ordered = sorted(MEASURES.values(), key=lambda each: parts.index(each.path.partition(".")[0]))
    return _table(("Measure", "In the summary", "Meaning"), map(row, ordered))


def vehicles():
    comments = dict(re.findall(r"^    (\w+): .*  # (.+)", inspect.getsource(VehicleRecord), re.M))
    return _meanings(
        ("Column", "Meaning"), {f.name: comments[f.name] for f in fields(VehicleRecord)}
    )


def tables():
    return {
        "settings": settings(),
        "measures": measures(),
        "zones": _meanings(("Column", "Meaning"), ZONE_COLUMNS),
        "holds": _meanings(("`held_by`", "The CAVs lost time"), HOLDS),
        "vehicle columns": vehicles(),
        "handovers": _meanings(("Reason", "The CAV"), HANDOVER_REASONS),
    }


def filled(text, name, table):
    place = f"(<!-- {name} -->\n).*?(<!-- end -->)"
    return re.sub(place, lambda found: f"{found[1]}{table}\n{found[2]}", text, flags=re.DOTALL)


if __name__ == "__main__":
    for name, table in tables().items():
        for page in PAGES:
            text = page.read_text(encoding="utf-8")
            page.write_text(filled(text, name, table), encoding="utf-8", newline="\n")
