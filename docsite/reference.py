"""The reference: the public interface by topic, as settings.ini lists it. mkdocstrings writes the entries."""

from __future__ import annotations

import inspect
import json
import pkgutil
import re
from collections.abc import Iterator
from dataclasses import dataclass
from html import escape
from typing import Any

from markdown.extensions.toc import slugify

import truncop
from docsite.markup import for_generator, parse, phrase, prose
from docsite.project import Project
from truncop.families.parametric import FAMILIES

OVERVIEW = "reference/index"
OPENING = """\
# The public interface

These are the names that are meant for users, and that later releases will keep. `import truncop as to` gives
those that begin with `to.`, and `from truncop import plots, widgets` the plots and the widgets. A name with
no prefix is the class of a result, or holds the methods that several classes share.

**Everything else in the package is internal.** You can read about it under Internals, but it may change.
"""


@dataclass(frozen=True)
class Entry:
    """One public function or class."""

    name: str  # as it follows "truncop."
    topic: str
    value: Any

    @property
    def label(self) -> str:
        """The name as a user writes it."""
        depth = self.name.count(".")
        return f"to.{self.name}" if depth == 0 else self.name if depth == 1 else self.value.__name__

    @property
    def definition(self) -> str:
        return f"{self.value.__module__}.{self.value.__name__}"

    @property
    def page(self) -> str:
        return f"reference/{slugify(self.topic, '-')}"

    @property
    def address(self) -> str:
        return f"{self.page}.html#{self.definition}"

    @property
    def summary(self) -> str:
        return (inspect.getdoc(self.value) or "").split("\n\n")[0]


class Reference:
    """The entries that `project` lists. A missing one, or a top-level name left out, is a problem."""

    def __init__(self, project: Project, problems: list[str]) -> None:
        self.notebooks = {f"truncop.{notebook.module}": notebook for notebook in project.notebooks.values()}
        self.internal = re.compile(
            f"^(_.*|{'|'.join(project.settings['site']['internal_members'].split())})$"
        )
        self.entries: list[Entry] = []
        families = " ".join(name for name in truncop.__all__ if name.lower() in FAMILIES)
        topics = {
            topic: line.replace("FAMILIES", families) for topic, line in project.settings["reference"].items()
        }
        listed = [(name, topic) for topic, line in topics.items() for name in line.split()]
        for name, topic in listed:
            try:
                self.entries.append(Entry(name, topic, pkgutil.resolve_name(f"truncop.{name}")))
            except (ImportError, AttributeError):
                problems.append(f"settings.ini: there is no truncop.{name}")
        unlisted = sorted(set(truncop.__all__) - dict(listed).keys())
        problems.extend(f"to.{name}: has no place under [reference] in settings.ini" for name in unlisted)

    def addresses(self) -> dict[str, str]:
        """The address of each entry, under each way to write its name in prose."""
        return {
            spelling: entry.address
            for entry in self.entries
            for spelling in (entry.label, entry.value.__name__, f"to.{entry.name}", f"truncop.{entry.name}")
        }

    def pages(self) -> Iterator[tuple[str, str, str]]:
        """The title, name and Markdown of the overview, and of each topic's page."""
        topics: dict[str, list[Entry]] = {}
        for entry in self.entries:
            topics.setdefault(entry.topic, []).append(entry)
        tables = (f"<h2>{escape(topic)}</h2>{self.table(entries)}" for topic, entries in topics.items())
        yield "The public interface", OVERVIEW, for_generator(parse(prose(OPENING) + "".join(tables)))
        for topic, entries in topics.items():
            blocks = [f"# {topic}", self.table(entries), *map(self.instruction, entries)]
            yield topic, entries[0].page, "\n\n".join(blocks) + "\n"

    def table(self, entries: list[Entry]) -> str:
        """What each entry is, and the notebook that explains it."""
        rows = ["<tr><th>Name</th><th>What it is</th><th>Explained in</th></tr>"]
        for entry in entries:
            notebook = self.notebooks[entry.value.__module__]
            cells = [
                f'<a href="../{entry.address}"><code>{entry.label}</code></a>',
                phrase(entry.summary),
                f'<a href="../{notebook.name}.html">{escape(notebook.title)}</a>',
            ]
            rows.append(f"<tr><td>{'</td><td>'.join(cells)}</td></tr>")
        return f'<table class="names" data-search-exclude>{"".join(rows)}</table>'

    def members(self, cls: type) -> list[str]:
        """The methods and properties of `cls` that are meant for users, inherited ones included."""
        own = [base for base in cls.__mro__ if base.__module__.startswith("truncop.")]
        found = {name: value for base in reversed(own) for name, value in vars(base).items()}
        return [name for name in found if hasattr(found[name], "__get__") and not self.internal.match(name)]

    def instruction(self, entry: Entry) -> str:
        """What asks mkdocstrings for `entry`. What a listed base class offers is only pointed to."""
        options: dict[str, Any] = {"heading": entry.label, "toc_label": entry.label}
        pointer = ""
        if inspect.isclass(entry.value):
            listed = (
                other for cls in entry.value.__mro__[1:] for other in self.entries if other.value is cls
            )
            shared = []
            if base := next(listed, None):
                shared = self.members(base.value)
                link = f'<a href="../{base.address}"><code>{base.label}</code></a>'
                names = ", ".join(f"<code>{name}</code>" for name in shared)
                pointer = f"\n\n<p data-search-exclude>As a {link}, it has {names}.</p>"
            options["inherited_members"] = [name for name in self.members(entry.value) if name not in shared]
            # No user makes a result, so its constructor is not shown.
            options["merge_init_into_class"] = "\nParameters\n" in (inspect.getdoc(entry.value) or "")
            options["filters"] = [f"!{self.internal.pattern}"]
        return f"::: {entry.definition}\n    options: {json.dumps(options)}{pointer}"
