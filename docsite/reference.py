"""The reference: an entry for every public name and method, read from the package itself."""

from __future__ import annotations

import ast
import dataclasses
import inspect
import re
from collections.abc import Iterable, Iterator
from functools import cached_property
from html import escape
from importlib import import_module
from types import ModuleType
from typing import Any

from bs4 import BeautifulSoup

from docsite.markup import code_block, parse, phrase, prose
from docsite.notebook import Notebook
from docsite.pages import link_names, link_pages, relative

PROPERTIES = (property, cached_property)
LINE = 88


class Verbatim(str):
    """Text that `inspect` prints without quotes."""

    def __repr__(self) -> str:
        return str(self)


def annotation(hint: Any) -> Any:
    if hint is inspect.Parameter.empty:
        return hint
    return Verbatim(hint if isinstance(hint, str) else inspect.formatannotation(hint))


def signature(name: str, function: Any, bound: bool = False) -> str:
    """How to call `function`, with a line for each parameter if one line is too short."""
    try:
        found = inspect.signature(function)
    except ValueError:  # a class that keeps the constructor of a built-in one
        return name
    parameters = []
    for parameter in list(found.parameters.values())[bound:]:
        default = parameter.default
        if default is not parameter.empty and callable(default):
            default = Verbatim(getattr(default, "__name__", "..."))
        parameters.append(parameter.replace(annotation=annotation(parameter.annotation), default=default))
    returns = found.empty if inspect.isclass(function) else annotation(found.return_annotation)
    line = name + str(found.replace(parameters=parameters, return_annotation=returns))
    if len(line) <= LINE or not parameters:
        return line
    lines = [f"    {parameter}," for parameter in parameters]
    kinds = [parameter.kind for parameter in parameters]
    if inspect.Parameter.KEYWORD_ONLY in kinds and inspect.Parameter.VAR_POSITIONAL not in kinds:
        lines.insert(kinds.index(inspect.Parameter.KEYWORD_ONLY), "    *,")
    if positional := kinds.count(inspect.Parameter.POSITIONAL_ONLY):
        lines.insert(positional, "    /,")
    return "\n".join([f"{name}(", *lines, ")" if returns is found.empty else f") -> {returns}"])


def own_docstring(thing: Any) -> str:
    text = inspect.cleandoc(thing.__doc__ or "")
    # A dataclass with no docstring gets its signature as one.
    return "" if inspect.isclass(thing) and text.startswith(f"{thing.__name__}(") else text


def summary(thing: Any) -> str:
    return phrase(own_docstring(thing).split("\n\n")[0])


def described(thing: Any) -> str:
    """A docstring as HTML. Its headings become bold lines, to stay out of the table of contents."""
    return re.sub(r"<h\d>(.*?)</h\d>", r"<p><strong>\1</strong></p>", prose(own_docstring(thing)))


def table(headings: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    head = "".join(f"<th>{heading}</th>" for heading in headings)
    body = "".join("<tr>" + "".join(f"<td>{cell}</td>" for cell in row) + "</tr>" for row in rows)
    return f'<table class="names" data-search-exclude><tr>{head}</tr>{body}</table>'


def link_to(notebook: Notebook) -> str:
    return f'<a href="../{notebook.name}.html">{escape(notebook.title)}</a>'


def assignment(module: ModuleType, name: str) -> str:
    """The statement that defines a constant, with its comment, cut short if it is long."""
    source = inspect.getsource(module)
    for node in ast.parse(source).body:
        if isinstance(node, ast.Assign | ast.AnnAssign) and any(
            isinstance(part, ast.Name) and part.id == name and isinstance(part.ctx, ast.Store)
            for part in ast.walk(node)
        ):
            lines = source.splitlines()[node.lineno - 1 : node.end_lineno]
            return "\n".join(lines if len(lines) <= 16 else [*lines[:12], "    ..."])
    return name


def attributes(cls: type) -> str:
    """The public attributes that `cls` declares, with their comments, unless its signature says it all."""
    lines = inspect.getsource(cls).splitlines()
    declared = {
        node.target.id: " ".join(line.strip() for line in lines[node.lineno - 1 : node.end_lineno])
        for node in ast.walk(ast.parse("\n".join(lines)))
        if isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name) and node.col_offset == 4
        if not node.target.id.startswith("_")
    }
    if all(f"{name}:" in signature("", cls) and "#" not in line for name, line in declared.items()):
        return ""
    return re.sub(r" = field\(.*\)(?=  #|$)", "", "\n".join(declared.values()), flags=re.MULTILINE)


@dataclasses.dataclass(frozen=True)
class Member:
    """A method or property of a class, and the nearest class that documents it."""

    name: str
    value: Any
    documented_by: type

    @property
    def documented(self) -> Any:
        return vars(self.documented_by)[self.name]

    def usage(self, owner: str) -> str:
        name = f"{owner}.{self.name}"
        if isinstance(self.value, PROPERTIES):
            getter: Any = self.value.fget if isinstance(self.value, property) else self.value.func
            hint = getter.__annotations__.get("return")
            return f"{name}: {annotation(hint)}" if hint else name
        function = getattr(self.value, "__func__", self.value)
        return signature(name, function, bound=not isinstance(self.value, staticmethod))


def members(cls: type) -> Iterator[Member]:
    """The public methods and properties that `cls` defines, or inherits from its own package."""
    package = cls.__module__.split(".")[0]
    bases = [base for base in cls.__mro__ if base.__module__.split(".")[0] == package]
    for name in dict.fromkeys(name for base in bases for name in vars(base) if not name.startswith("_")):
        owners = [base for base in bases if name in vars(base)]
        value = vars(owners[0])[name]
        if isinstance(value, (*PROPERTIES, staticmethod, classmethod)) or inspect.isfunction(value):
            yield Member(name, value, next((base for base in owners if vars(base)[name].__doc__), owners[0]))


class Reference:
    """The reference pages for the modules of `package` that `notebooks` export."""

    def __init__(self, package: str, notebooks: Iterable[Notebook], problems: list[str]) -> None:
        self.package, self.problems = import_module(package), problems
        self.notebooks = {nb.module: nb for nb in notebooks if nb.module and nb.module != "__init__"}
        self.modules = {name: import_module(f"{package}.{name}") for name in self.notebooks}
        # The top level comes first, so that each module's page opens with what most readers want.
        self.names = {
            module: sorted(self.modules[module].__all__, key=lambda name: not self.is_top(module, name))
            for module in self.modules
            if self.modules[module].__all__
        }

    def is_top(self, module: str, name: str) -> bool:
        value = getattr(self.modules[module], name)
        return name in self.package.__all__ and getattr(self.package, name) is value

    def import_name(self, module: str, name: str) -> str:
        return f"{self.package.__name__}.{name if self.is_top(module, name) else f'{module}.{name}'}"

    def entries(self, seen_from: str | None = None) -> dict[str, str]:
        """The address of each entry, under each way to write its name on the page of module `seen_from`."""
        found: dict[str, str] = {}
        for module, names in self.names.items():
            for name in names:
                spellings = [
                    f"{prefix}{module}.{name}" for prefix in ("", "to.", f"{self.package.__name__}.")
                ]
                if self.is_top(module, name):
                    spellings += [name, f"to.{name}", self.import_name(module, name)]
                if module == seen_from:
                    spellings.append(name)
                found |= dict.fromkeys(spellings, f"reference/{module}.html#{name}")
        return found

    def overview(self) -> BeautifulSoup:
        package, rows, modules = self.package.__name__, [], []
        unlisted = set(self.package.__all__) - set(self.modules)
        for module, names in self.names.items():
            modules.append(
                [f'<a href="{module}.html"><code>{module}</code></a>', phrase(self.notebooks[module].purpose)]
            )
            for name in filter(lambda name: self.is_top(module, name), names):
                value = getattr(self.package, name)
                rows.append([f"<code>to.{name}</code>", summary(value) if callable(value) else ""])
                unlisted.discard(name)
        self.problems.extend(f"{package}.{name}: is in no module's __all__" for name in sorted(unlisted))
        page = parse(
            prose(f"# Reference\n## Top level\nThese names come with `import {package} as to`.")
            + table(["Name", "What it is"], rows)
            + prose(f"## Modules\nThe rest is in the modules, as in `from {package} import plots`.")
            + table(["Module", "What it is for"], modules)
        )
        return self.linked(page, "index")

    def page(self, module: str) -> BeautifulSoup:
        notebook = self.notebooks[module]
        parts = [
            f"<h1>{self.package.__name__}.{module}</h1>",
            f'<div class="purpose"><p>{phrase(notebook.purpose)}</p></div>',
            f"<p>The ideas and examples are in {link_to(notebook)}.</p>",
        ]
        for name in self.names[module]:
            parts += self.entry(module, name)
        return self.linked(parse("".join(parts)), module)

    def linked(self, page: BeautifulSoup, module: str) -> BeautifulSoup:
        for link in page.select('a[href*=".ipynb"]'):  # written from the folder of notebooks
            link["href"] = relative(str(link["href"]), f"reference/{module}")
        link_pages(page)
        link_names(page, f"reference/{module}", self.entries(module))
        return page

    def body(self, name: str, usage: str, documented: Any, after: str = "") -> str:
        if documented is not None and not own_docstring(documented):
            self.problems.append(f"{name}: has no docstring")
        text = "" if documented is None else described(documented)
        return f'<div class="entry"><div data-search-exclude>{code_block(usage)}</div>{text}{after}</div>'

    def entry(self, module: str, name: str) -> Iterator[str]:
        value, full_name = getattr(self.modules[module], name), self.import_name(module, name)
        more = f'<p class="more" data-search-exclude>{link_to(self.notebooks[module])}</p>'
        defined_here = callable(value) and getattr(value, "__module__", "") == self.modules[module].__name__
        kind = "constant" if not defined_here else "class" if inspect.isclass(value) else "function"
        yield f'<h2 id="{name}" class="{kind}">{name}</h2>'
        if not defined_here:
            yield self.body(full_name, assignment(self.modules[module], name), None)
            return
        if kind == "class" and (declared := attributes(value)):
            more = f"<p>Attributes:</p>{code_block(declared)}{more}"
        yield self.body(full_name, signature(full_name, value), value, more)
        if inspect.isclass(value):
            yield from self.class_members(value)

    def class_members(self, cls: type) -> Iterator[str]:
        """An entry for each member, but only a link for one that has its entry under a base class."""
        links = {}
        for member in members(cls):
            anchor, base = f"{cls.__name__}.{member.name}", member.documented_by
            module = base.__module__.split(".", 1)[1]
            if base is not cls and base.__name__ in self.names.get(module, []):
                address = f"{module}.html#{base.__name__}.{member.name}"
                links[member.name] = f'<a id="{anchor}" href="{address}"><code>{member.name}</code></a>'
                continue
            kind = "property" if isinstance(member.value, PROPERTIES) else "method"
            yield f'<h3 id="{anchor}" class="{kind}" data-toc-label="{member.name}">{anchor}</h3>'
            yield self.body(f"{cls.__module__}.{anchor}", member.usage(cls.__name__), member.documented)
        if links:
            inherited = " ".join(links[name] for name in sorted(links))
            yield f'<p class="inherited" data-search-exclude>{cls.__name__} inherits {inherited}</p>'
