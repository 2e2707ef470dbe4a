"""What all web pages share."""

from html import escape

STYLE = (
    "body{font:16px sans-serif;max-width:70em;margin:2em auto;padding:0 1em}"
    "th{text-align:left}"
    "td,th{padding:.1em 1em .1em 0;white-space:pre-wrap}img{max-width:100%;display:block}"
)


def document(title: str, body: str) -> str:
    """A whole page around some HTML."""
    return (
        "<!doctype html><meta charset=utf-8><meta name=viewport content='width=device-width'>"
        f"<title>{escape(title)}</title><style>{STYLE}</style>{body}\n"
    )
