"""The report's HTML. Every text passes through `escape` here, and the page may load nothing and run nothing."""

from collections.abc import Iterator, Mapping, Sequence
from html import escape
from typing import Any

_STYLE = """
body{overflow-wrap:anywhere}
body{font:15px/1.45 system-ui,sans-serif;color:#1c2430;background:#fff;margin:0 auto;padding:24px 20px;max-width:1100px}
h1{font-size:24px;margin:0}h2{font-size:17px;margin:28px 0 6px;padding-top:12px;border-top:1px solid #e4e7ec}
p{margin:4px 0 10px;color:#667085}svg{width:100%;height:auto;break-inside:avoid}
.charts{display:grid;grid-template-columns:repeat(auto-fill,minmax(min(440px,100%),1fr));gap:10px 20px}
.wide{overflow-x:auto}.wide svg{min-width:760px}
.tiles{display:grid;grid-template-columns:repeat(auto-fit,minmax(150px,1fr));gap:10px;margin:16px 0}
.tiles div{background:#f4f6f9;border-radius:8px;padding:10px 14px;color:#667085;font-size:13px}
.tiles b{display:block;font-size:22px;color:#1c2430}
.note{border-left:4px solid #e69f00;background:#fff8e8;color:#1c2430;padding:8px 12px;margin:6px 0}
.note code{font-weight:600;margin-right:8px}.good{border-color:#009e73;background:#edf9f4}
summary{cursor:pointer;margin:8px 0}table{border-collapse:collapse;font-size:13px}
td{padding:2px 24px 2px 0;border-bottom:1px solid #e4e7ec}
"""


def document(subtitle: str, parts: Sequence[str]) -> str:
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">\n"""
        '<meta name="viewport" content="width=device-width,initial-scale=1">\n'
        f"<title>gnss-att report</title><style>{_STYLE}</style></head>\n"
        f"<body><h1>gnss-att report</h1><p>{escape(subtitle)}</p>\n{''.join(parts)}</body></html>\n"
    )


def tiles(values: Mapping[str, str]) -> str:
    cells = "".join(f"<div><b>{escape(value)}</b>{escape(label)}</div>" for label, value in values.items())
    return f'<div class="tiles">{cells}</div>\n'


def warnings(entries: Sequence[Mapping[str, str]]) -> str:
    notes = [
        f'<p class="note"><code>{escape(entry["code"])}</code> {escape(entry["message"])}</p>\n' for entry in entries
    ]
    return "".join(notes) or '<p class="note good">No warnings.</p>\n'


def section(title: str, remark: str, pictures: Sequence[str], wide: bool = False) -> str:
    """Nothing where there are no pictures."""
    if not pictures:
        return ""
    layout = "wide" if wide else "charts"
    return f'<h2>{escape(title)}</h2><p>{escape(remark)}</p><div class="{layout}">\n{"".join(pictures)}</div>\n'


def folded_table(title: str, values: Mapping[str, Any]) -> str:
    rows = "".join(f"<tr><td>{escape(name)}</td><td>{escape(value)}</td></tr>\n" for name, value in _rows(values))
    return f"<details><summary>{escape(title)}</summary><table>\n{rows}</table></details>\n"


def _rows(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in values.items():
        if isinstance(value, Mapping):
            yield from _rows(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", "unknown" if value is None else str(list(value) if type(value) is tuple else value)
