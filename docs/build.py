"""Build the manual as a site, in `build/site`.

The pages are written to be read in the repository. So they are first copied to `build/docs`. There
the README becomes the home page, notebooks and linked files become pages, and equations become
MathML. Zensical then makes the site, which needs no server of anyone else.
"""

import html
import os
import re
import shutil
import subprocess
import sys
from importlib import resources
from pathlib import Path

import latex2mathml.converter
import nbformat
from columns import columns

DOCS = Path(__file__).parent.resolve()
ROOT = DOCS.parent
STAGED, SITE = ROOT / "build/docs", ROOT / "build/site"
LINK = re.compile(r"\]\((?!https?:|#|data:)([^)#]+)")
CODE_OR_EQUATION = re.compile(r"^```.*?^```|`[^`\n]+`|\$\$(.*?)\$\$|\$([^$\n]+)\$", re.M | re.S)
COLUMNS = re.compile(r"<!-- columns: (\w+) -->")
MOVED = {
    ROOT / "README.md": "index.md",
    ROOT / "CHANGELOG.md": "changelog.md",
    ROOT / "CONTRIBUTING.md": "contributing.md",
}
MATHS_FONT = resources.files("ziamath.fonts") / "STIXTwoMath-Regular.ttf"


def main():
    for folder in (STAGED, SITE):
        shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(DOCS, STAGED, ignore=shutil.ignore_patterns("*.py", "*.md", "__pycache__"))
    (STAGED / "maths.ttf").write_bytes(MATHS_FONT.read_bytes())
    for path, text in pages().items():
        (STAGED / address(path)).parent.mkdir(parents=True, exist_ok=True)
        (STAGED / address(path)).write_text(text)
    subprocess.run(
        [sys.executable, "-m", "zensical", "build", "--clean", "--strict"], cwd=ROOT, check=True
    )
    built = "".join(path.read_text() for path in SITE.glob("reference/api/*.html"))
    if undefined := set(re.findall(r'<span title="(v2x_gym\.[a-z_][\w.]+)', built)):
        sys.exit(f"docs/reference/api/types.md lacks {', '.join(sorted(undefined))}")
    print("to read it with its search, run: python -m http.server --bind 127.0.0.1 -d build/site")


def pages():
    """The text of each page, by the file that it is made from."""
    written = {
        path: COLUMNS.sub(lambda found: columns(found[1]), typeset(path.read_text()))
        for path in (*DOCS.rglob("*.md"), *MOVED)
    }
    written |= {path: notebook_page(path) for path in DOCS.glob("tutorials/*.ipynb")}
    made = {path: relinked(text, path) for path, text in written.items()}
    for path, text in written.items():
        for found in LINK.findall(text):
            if not (target := (path.parent / found).resolve()).exists():
                sys.exit(f"{path.relative_to(ROOT)}: the link {found} leads nowhere")
            if address(target).startswith("source/"):
                made[target] = source_page(target)
    return made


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
        plain = plain.replace(' style="overflow-x:auto"', "")  # the theme scrolls tables itself
        return f"<div>{plain}</div>"
    return f"```text\n{(output.get('text') or data['text/plain']).rstrip()}\n```"


def typeset(text):
    def equation(found):
        if found[2]:
            # Without the span, Markdown would begin a new block at the start of a line.
            return f"<span>{latex2mathml.converter.convert(found[2])}</span>"
        if not found[1]:
            return found[0]
        latex = found[1].strip()
        source = f"<details><summary>LaTeX</summary><code>{html.escape(latex)}</code></details>"
        shown = latex2mathml.converter.convert(latex, display="block")
        return f'<div class="equation">{shown}{source}</div>'

    return CODE_OR_EQUATION.sub(equation, text)


if __name__ == "__main__":
    main()
