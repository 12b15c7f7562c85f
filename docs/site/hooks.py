"""Hooks for MkDocs. The pages are written to be read in the repository, and these fit them to the site."""

import posixpath
import re
import sys
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[2]
# MkDocs loads a hook by its path, and not as part of a package.
sys.path.insert(0, str(ROOT))

from docs.site.examples import run_example  # noqa: E402
from docs.site.reference import commands_page, public_names  # noqa: E402

_MERMAID = ROOT / "build" / "mermaid.min.js"
_MERMAID_URI = "assets/mermaid.min.js"
_NAMES_MARK = "<!-- public names -->"
_LINK_UPWARDS = re.compile(r"\[([^\]]*)\]\((\.\./[^)\s#]*)(#[^)\s]*)?\)")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    if not _MERMAID.exists():
        raise PluginError(f"{_MERMAID} is missing; build the site with `make docs`, which fetches it")
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    home = re.sub(r"\]\((?![a-z]+:|#)", "](../", readme).replace("](../docs/", "](")
    files.append(File.generated(config, "index.md", content=home))
    files.append(File.generated(config, "commands.md", content=commands_page()))
    files.append(File.generated(config, _MERMAID_URI, abs_src_path=str(_MERMAID)))
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    folder = posixpath.dirname(page.file.src_uri)
    if folder == "examples":
        markdown, plots = run_example(markdown, page.file.name)
        for name, svg in plots.items():
            files.append(File.generated(config, f"{folder}/{name}", content=svg))
    if _NAMES_MARK in markdown:
        markdown = markdown.replace(_NAMES_MARK, public_names())
    return _LINK_UPWARDS.sub(lambda link: _within_site(link, folder, config, files), markdown)


def on_page_content(html: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """Where a page has not loaded Mermaid already, the theme fetches it from another host."""
    if 'class="mermaid"' not in html:
        return html
    return f'{html}<script src="{"../" * page.url.count("/")}{_MERMAID_URI}"></script>'


def _within_site(link: re.Match[str], folder: str, config: MkDocsConfig, files: Files) -> str:
    """A file outside docs/ is copied into the site. A link to a folder becomes its text."""
    text, target, anchor = link.groups("")
    path = (ROOT / "docs" / folder / target).resolve()
    if path.is_relative_to(ROOT / "docs") or not path.exists():
        return link[0]
    if path.is_dir():
        return text
    uri = "index.md" if path == ROOT / "README.md" else f"files/{path.relative_to(ROOT).as_posix()}"
    if files.get_file_from_path(uri) is None:
        files.append(File.generated(config, uri, abs_src_path=str(path)))
    return f"[{text}]({posixpath.relpath(uri, folder or '.')}{anchor})"
