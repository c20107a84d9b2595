"""Hooks for MkDocs that add the manual's files from outside docs/, and point the links at them."""

import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]
PLACES = {
    "README.md": "index.md",
    "datasets/README.md": "datasets.md",
    "CHANGELOG.md": "changelog.md",
    "CITATION.cff": "citation.txt",
    "LICENSE": "licence.txt",
}


def on_files(files, config):
    for source, place in PLACES.items():
        text = (ROOT / source).read_text(encoding="utf-8")
        files.append(File.generated(config, place, content=text))
    return files


def on_page_markdown(markdown, **_):
    markdown = re.sub(r"\]\((?:docs|\.\.)/", "](", markdown)
    for source, place in PLACES.items():
        markdown = markdown.replace(f"]({source}", f"]({place}")
    return re.sub(r"`[^`\n]+`", _unescaped, markdown)


def _unescaped(code):
    """GitHub's tables need a backslash before a bar in code, and MkDocs would print it."""
    return code[0].replace(r"\|", "|")
