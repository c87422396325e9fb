"""What MkDocs needs to make a site of pages that are written to be read in the repository.

Notebooks become pages, linked files outside `docs` become pages, and equations become MathML. So
the site needs no server of anyone else.
"""

import html
import os
import re
from pathlib import Path

import latex2mathml.converter
import nbformat
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File

DOCS = Path(__file__).parent.resolve()
ROOT = DOCS.parent
LINK = re.compile(r"\]\((?!https?:|#|data:)([^)#]+)")
MOVED = {ROOT / "CHANGELOG.md": "changelog.md", ROOT / "CONTRIBUTING.md": "contributing.md"}


def on_files(files, config):
    pages = {path: path.read_text() for path in (*DOCS.rglob("*.md"), *MOVED)}
    pages |= {path: notebook_page(path) for path in DOCS.glob("tutorials/*.ipynb")}
    linked = set()
    for path, text in pages.items():
        for found in LINK.findall(text):
            if not (target := (path.parent / found).resolve()).exists():
                raise PluginError(f"{path.relative_to(ROOT)}: the link {found} leads nowhere")
            linked |= {target} if address(target).startswith("source/") else set()
    for path in linked:
        pages[path] = source_page(path)
    for path, text in pages.items():
        if old := files.get_file_from_path(address(path)):
            files.remove(old)
        content = text if path in linked else relinked(text, path)
        files.append(File.generated(config, address(path), content=content))
    return files


def address(path):
    """Of the page or picture that stands for a file of the repository."""
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix().replace(".ipynb", ".md")
    return MOVED.get(path) or f"source/{path.relative_to(ROOT).as_posix()}.md"


def relinked(text, path):
    def link(found):
        target = address((path.parent / found[1]).resolve())
        return "](" + Path(os.path.relpath(target, Path(address(path)).parent)).as_posix()

    return LINK.sub(link, text)


def source_page(path):
    shown = sorted(path.glob("*.*")) if path.is_dir() else [path]
    parts = ["---\nsearch: {exclude: true}\n---", f"# {path.relative_to(ROOT).as_posix()}"]
    for one in shown:
        parts += [f"## {one.name}"] * path.is_dir()
        parts.append(f"````{one.suffix[1:]}\n{one.read_text()}````")
    return "\n\n".join(parts)


def notebook_page(path):
    parts = []
    for cell in nbformat.read(path, 4).cells:
        is_code = cell.cell_type == "code"
        parts.append(f"```python\n{cell.source}\n```" if is_code else cell.source)
        parts += map(output_block, cell.get("outputs", ()))
    parts.insert(1, f'<a href="{path.name}" download>Download this notebook</a> to run it.')
    return "\n\n".join(parts)


def output_block(output):
    data = output.get("data", {})
    if "image/png" in data:
        width = output.metadata.get("image/png", {}).get("width", "")
        source = f"data:image/png;base64,{data['image/png'].strip()}"
        return f'<p><img alt="The picture that this code draws" width="{width}" src="{source}"></p>'
    if "text/html" in data:
        plain = data["text/html"].replace(' border="1" class="dataframe"', "")
        return f"<div>{plain}</div>"
    return f"```text\n{(output.get('text') or data['text/plain']).rstrip()}\n```"


def on_page_content(content, **_):
    def typeset(found):
        latex = html.unescape(found[2])
        if found[1] == "span":
            return latex2mathml.converter.convert(latex)
        source = f"<details><summary>LaTeX</summary><code>{found[2].strip()}</code></details>"
        shown = latex2mathml.converter.convert(latex, display="block")
        return f'<div class="equation">{shown}{source}</div>'

    pattern = r'<(div|span) class="arithmatex">\\[\[(](.*?)\\[\])]</\1>'
    return re.sub(pattern, typeset, content, flags=re.DOTALL)
