"""An MkDocs hook that brings files from outside docs/ into the site.

Links are written as they work in the repository, such as ``../examples/river.ipynb``. This hook adds each file that is
linked in that way, turns notebooks into pages, and points the links at the files' places in the site.
"""

import base64
import json
import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]
# A block of code is matched too, so that what looks like a link inside it is left alone.
LINK = re.compile(r"^```.*?^```$|\]\((?!\w+:)(?P<target>[^)\s#]+)", re.MULTILINE | re.DOTALL)


def on_files(files, *, config):
    unread = [f"docs/{page.src_uri}" for page in files.documentation_pages()]
    while unread:
        source = unread.pop()
        for path in linked_paths(source, files):
            is_in_site = files.get_file_from_path(site_path(path)) is not None
            if is_in_site or not (ROOT / path).is_file():
                continue  # MkDocs reports a link to a missing file
            for name, content in site_files(path).items():
                files.append(File.generated(config, name, content=content))
            if site_path(path).endswith(".md"):
                unread.append(path)
    return files


def on_page_markdown(markdown, *, page, config, files):
    is_from_outside = page.file.generated_by is not None
    source = page.file.src_uri if is_from_outside else f"docs/{page.file.src_uri}"
    folder = posixpath.dirname(page.file.src_uri)

    def relink(link):
        if link["target"] is None:
            return link[0]
        path = repository_path(source, link["target"])
        return "](" + posixpath.relpath(site_path(path), folder or ".")

    return LINK.sub(relink, markdown)


def linked_paths(source, files):
    markdown = files.get_file_from_path(site_path(source)).content_string
    return [repository_path(source, link["target"]) for link in LINK.finditer(markdown) if link["target"]]


def repository_path(source, target):
    """The path from the repository's root to the target of a link in the file `source`."""
    return posixpath.normpath(posixpath.join(posixpath.dirname(source), target))


def site_path(path):
    """Where a file of the repository stands in the site."""
    if path == "README.md":
        return "index.md"
    return re.sub(r"\.ipynb$", ".md", path.removeprefix("docs/"))


def site_files(path):
    """The contents, by their paths in the site, that stand for one file of the repository."""
    contents = {path: (ROOT / path).read_bytes()}
    if path.endswith(".ipynb"):
        contents |= notebook_page(path, json.loads(contents[path]))
    return contents


def notebook_page(path, notebook):
    """A notebook's cells and saved outputs as a Markdown page and its images."""
    name = posixpath.basename(path)
    images = {}
    parts = []
    for cell in notebook["cells"]:
        source = "".join(cell["source"])
        parts.append(f"```python\n{source}\n```" if cell["cell_type"] == "code" else source)
        for output in cell.get("outputs", []):
            data = output.get("data", {})
            if "image/png" in data:
                image = path.replace(".ipynb", f"-{len(images) + 1}.png")
                images[image] = base64.b64decode(data["image/png"])
                parts.append(f"![The figure that the code above draws]({posixpath.basename(image)})")
            elif "text/html" in data:
                parts.append(plain_table("".join(data["text/html"])))
            else:
                text = "".join(data.get("text/plain") or output["text"])
                parts.append(f"```text\n{text.rstrip()}\n```")
    parts.append(f'<p><a href="{name}" download>Download this notebook</a></p>')
    return {site_path(path): "\n\n".join(parts), **images}


def plain_table(html):
    """A table from pandas without its own style, so that it looks like the site's other tables."""
    html = re.sub(r"<style.*?</style>", "", html, flags=re.DOTALL)
    return re.sub(r"<table[^>]*>", "<table>", html)
