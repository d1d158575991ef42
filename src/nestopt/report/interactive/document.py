"""The interactive page as one document, which holds its styles, its scripts and the chart library.

The served page and the offline file are the same document. The file also holds the study's data.
"""

import base64
import graphlib
import hashlib
import json
import re
from dataclasses import dataclass
from importlib.resources import files
from string import Template
from typing import Any

from nestopt.report import frame
from nestopt.report.markup import tag

_FOLDER = files(__package__)
_IMPORT = re.compile(r'^import \{[^}]*\} from "\./(\w+\.js)";\n', re.MULTILINE)
_EXPORT = re.compile(r"^export ", re.MULTILINE)


@dataclass(frozen=True)
class Document:
    """The ``html`` of a page, and the content security ``policy`` that it holds."""

    html: str
    policy: str


def document(title: str = "nestopt", data: dict[str, Any] | None = None) -> Document:
    """Make the page. With ``data`` it asks no server, and is not allowed to."""
    styles = frame.style_sheet() + _read("assets", "explore.css")
    library = _read("echarts", "echarts.min.js")
    script = _joined_modules("main.js")
    policy = "; ".join(
        [
            "default-src 'none'",
            f"script-src {_hash_source(library)} {_hash_source(script)}",
            f"style-src {_hash_source(styles)}",
            "connect-src 'self'" if data is None else "connect-src 'none'",
            # This is for an empty icon, without which a browser would ask for one.
            "img-src data:",
            "base-uri 'none'",
            "form-action 'none'",
        ]
    )
    html = Template(_read("assets", "page.html")).substitute(
        policy=policy,
        title=tag("title", title),
        styles=styles,
        # With no "<" in it, no text of a study can end the element that holds it.
        data=as_json(data).replace("<", "\\u003c"),
        notice=_read("echarts", "NOTICE"),
        library=library,
        script=script,
    )
    return Document(html, policy)


def as_json(data: object) -> str:
    """Spell data for the page, in ASCII, which can hold any text."""
    return json.dumps(data, separators=(",", ":"), allow_nan=False)


def _joined_modules(entry: str) -> str:
    """Join a module and all that it imports, since a page that is one file cannot import.

    The modules then share one scope, so no two may declare the same name at their top level.
    """
    texts: dict[str, str] = {}
    wanted = [entry]
    while wanted:
        name = wanted.pop()
        if name not in texts:
            texts[name] = _read("assets", name)
            wanted += _IMPORT.findall(texts[name])
    imports = {name: _IMPORT.findall(text) for name, text in texts.items()}
    in_order = graphlib.TopologicalSorter(imports).static_order()
    return "\n".join(_EXPORT.sub("", _IMPORT.sub("", texts[name])) for name in in_order)


def _read(folder: str, name: str) -> str:
    return (_FOLDER / folder / name).read_text(encoding="utf-8")


def _hash_source(text: str) -> str:
    """Allow just this text as an inline script or style."""
    digest = hashlib.sha256(text.encode()).digest()
    return f"'sha256-{base64.b64encode(digest).decode()}'"
