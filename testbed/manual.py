"""Read the manual: its pages, and the links, commands and scripts on them."""

import re
import shlex
import textwrap
from pathlib import Path

from ocbf_traci.scenario import load

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SHORT = {"duration": 6, "step": 1, "warmup": 0, "gui": False}
_FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
_INLINE_COMMAND = re.compile(r"(ocbf-traci|python|pip|make|xvfb-run|jupyter) ")


def blocks(page):
    """Each fenced block's language and text."""
    found = _FENCE.findall(page.read_text(encoding="utf-8"))
    return [(language, textwrap.dedent(text)) for language, text in found]


def prose(page):
    return _FENCE.sub("", page.read_text(encoding="utf-8"))


def spans(page):
    """What is set as code within sentences and tables."""
    return [" ".join(span.split()) for span in re.findall(r"`([^`]+)`", prose(page))]


def commands(page):
    """The words of each command: those of the shell blocks in order, and then those in the text."""
    scripts = [text.replace("\\\n", " ") for language, text in blocks(page) if language == "sh"]
    lines = [part for text in scripts for part in re.split(r"\n|&&", text)]
    lines += filter(_INLINE_COMMAND.match, spans(page))
    split = (shlex.split(line.rstrip(" &"), comments=True) for line in lines)
    return [words for words in split if words]


def links(page):
    targets = re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`]+`", "", prose(page)))
    return [target for target in targets if "://" not in target]


def anchors(page):
    """As GitHub makes them from headings."""
    headings = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def shorten_runs(monkeypatch):
    """Cut every run in this process to a few long steps, and draw none of its figures."""
    import ocbf_traci.report.run.trajectories  # noqa: F401 (before its save_figure is replaced)

    validate = load.validate
    monkeypatch.setattr(
        load, "validate", lambda values, *rest, **more: validate(values | SHORT, *rest, **more)
    )
    # Drawing is slow, and is tested with the reports.
    monkeypatch.setattr("ocbf_traci.report.figures.save_figure", lambda *given: b"")
    monkeypatch.setattr("ocbf_traci.report.run.trajectories.save_figure", lambda *given: b"")
