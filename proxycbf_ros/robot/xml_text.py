"""XML as ROS reads a URDF: with tinyxml2, which takes much that the standard forbids."""

import codecs
import re
from functools import lru_cache
from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from proxycbf_ros import files
from proxycbf_ros.errors import ProxyCbfError

UNDECODED = "\N{REPLACEMENT CHARACTER}"

_PIECE = re.compile(
    r"(?P<skipped><!--.*?-->|<\?.*?\?>)"
    r"|(?P<verbatim><!\[CDATA\[.*?\]\]>)"
    r"|(?P<doctype><!DOCTYPE[^\[>]*(\[.*?\])?\s*>)"
    r"|(?P<tag><[^<>\"']*((\"[^\"]*\"|'[^']*')[^<>\"']*)*>)"
    r"|[^<]+",
    re.DOTALL,
)
_QUOTED = re.compile(r"\"[^\"]*\"|'[^']*'")
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")
_STANDARD_ENTITIES = ("amp", "lt", "gt", "quot", "apos", r"#\d+", "#x[0-9a-fA-F]+")


def decode(data: bytes, origin: str | Path) -> str:
    """The text of an XML file. ROS never decodes it, so stray bytes become UNDECODED."""
    if files.exact_encoding(data) != "utf-8" or b"\0" in data:
        return files.decode(data, origin)
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)", data)
    try:
        encoding = codecs.lookup(declared[1].decode()).name if declared else "utf-8"
    except LookupError:
        encoding = "utf-8"
    if encoding.startswith(("utf", "ascii")):  # the declaration was legible, so it is no UTF-16
        encoding = "utf-8"
    return files.decode(data.decode(encoding, "replace").encode(), origin)


@lru_cache(maxsize=4)  # a program reads its description many times, and this is most of the work
def _well_formed(text: str) -> str:
    """Standard XML with the same lines, whose root holds the text's top-level elements."""
    entities = [*_STANDARD_ENTITIES, *re.findall(r"<!ENTITY\s+(\w+)", text)]
    ampersand = re.compile(f"&(?!({'|'.join(entities)});)")
    doctypes = []

    def repaired(piece: re.Match[str]) -> str:
        if piece["doctype"]:
            doctypes.append(piece[0].replace("\n", " "))
        if piece["skipped"] or piece["doctype"]:
            return "\n" * piece[0].count("\n")  # so that messages have the right line
        if piece["verbatim"]:
            return piece[0]
        escaped = ampersand.sub("&amp;", piece[0])
        if piece["tag"]:
            return _QUOTED.sub(lambda value: value[0].replace("<", "&lt;") + " ", escaped)
        return escaped.replace("]]>", "]]&gt;")

    body = _PIECE.sub(repaired, _CONTROL.sub(" ", text))
    return f"{''.join(doctypes[:1])}<file>{body}</file>"


def elements(text: str, origin: str) -> list[Element]:
    """The top-level elements. A prefix is a part of its name, and needs no declaration."""
    builder, parser = TreeBuilder(), expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
    parser.CharacterDataHandler = builder.data
    try:
        parser.Parse(_well_formed(text), True)
    except expat.ExpatError as error:
        raise ProxyCbfError(
            f"{origin} is not valid XML: {expat.ErrorString(error.code)}, line {error.lineno}. "
            "Look there for a tag or a quote that is not closed."
        ) from error
    found = list(builder.close())
    for element in found:
        element.tail = None
    return found
