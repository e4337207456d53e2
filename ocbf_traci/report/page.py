"""Fill the page templates. Jinja2 escapes every value, so users' text stays text."""

from dataclasses import dataclass, field
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from ocbf_traci.results.files import PAGE_FILE, replacing

_ASSETS = Path(__file__).with_name("assets")


@dataclass(frozen=True)
class Opening:
    """The top of a page: what it is, what is wrong with it, and what it shows."""

    title: str
    subtitle: str
    alerts: list[str]
    findings: list[str]
    notes: list[str] = field(default_factory=list)


def _asset(name: str) -> str:
    return (_ASSETS / name).read_text(encoding="utf-8")


def write_page(folder: Path, template: str, opening: Opening, **values: object) -> Path:
    """Write folder/report.html, which needs no other file and no network."""
    environment = Environment(
        loader=FileSystemLoader(_ASSETS),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    pieces = environment.get_template(template).generate(opening=opening, asset=_asset, **values)
    with replacing(folder / PAGE_FILE) as part, part.open("wb") as file:
        file.writelines(piece.encode("utf-8", "backslashreplace") for piece in pieces)
    return folder / PAGE_FILE
