"""README.md, from the index notebook. Its links lead to the notebooks, which a repository can show."""

import posixpath
import re
from pathlib import Path
from urllib.parse import urlsplit

from docsite.markup import CODE, parse
from docsite.notebook import Picture, Text
from docsite.project import BuildError, Project

LINK = re.compile(rf"{CODE}|\]\((?P<address>[^)\s]+)\)", re.DOTALL)


def text_output(output: Text) -> str:
    if output.kind == "markdown":
        return output.text
    if output.kind != "html":
        return f"```text\n{output.text}\n```"
    html = parse(output.text)
    for style in html.select("style"):  # a repository's page would print it as text
        style.decompose()
    return re.sub(r"\n\s*\n", "\n", str(html)).strip()


def readme_files(project: Project) -> dict[Path, bytes]:
    """The content of README.md and of each of its figures."""
    settings = project.settings["readme"]
    notebook = project.notebooks[settings["notebook"]]
    source = notebook.path.relative_to(project.root)
    files: dict[Path, bytes] = {}

    def store(picture: Picture) -> str:
        address = f"{settings['figures']}/figure-{len(files) + 1}.{picture.suffix}"
        files[project.root / address] = picture.content
        return address

    def from_root(match: re.Match[str]) -> str:
        address = urlsplit(match["address"] or "")
        if address.scheme == "attachment":
            return f"]({store(cell.attachments[address.path])})"
        if address.scheme or not address.path:
            return match[0]
        path = posixpath.normpath(f"{source.parent.as_posix()}/{address.path}")
        if not (project.root / path).exists():
            raise BuildError(f"{source} links to {address.path}, which the repository does not hold.")
        return f"]({path})"

    blocks = [f"<!-- Made from {source.as_posix()} by `make export`. Edit the notebook. -->"]
    for cell in notebook.cells:
        if cell.shows_source:
            blocks.append(
                f"```python\n{cell.source}\n```" if cell.is_code else LINK.sub(from_root, cell.source)
            )
        for output, alt in cell.described_outputs():
            blocks.append(
                f"![{alt}]({store(output)})" if isinstance(output, Picture) else text_output(output)
            )
    return files | {project.root / "README.md": ("\n\n".join(blocks) + "\n").encode()}


def write_readme(project: Project) -> None:
    files = readme_files(project)
    for old in (project.root / project.settings["readme"]["figures"]).glob("figure-*"):
        old.unlink()
    for path, content in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
