"""A parameter's description in SBML: its `name`, or a note where that keeps a name with no id."""

import re
from typing import Any
from xml.etree import ElementTree

_XHTML = "http://www.w3.org/1999/xhtml"
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def describe_in(element: Any, description: str) -> None:
    # libSBML leaves alone what looks like an entity, so this is not escaped twice.
    text = _NOT_XML.sub(" ", description).replace("&", "&amp;")
    if not text:
        return
    # An attribute cannot keep line ends.
    if element.getName() == element.getId() and text.isprintable():
        element.setName(text)
    else:
        note = ElementTree.Element("p", {"xmlns": _XHTML, "class": "description"})
        note.text = text
        element.setNotes(ElementTree.tostring(note, encoding="unicode"))


def description_of(element: Any) -> str:
    notes = element.getNotes()
    for note in map(notes.getChild, range(notes.getNumChildren())) if notes else ():
        if note.getName() == "p" and note.getAttrValue("class") == "description":
            return "".join(note.getChild(i).getCharacters() for i in range(note.getNumChildren()))
    return "" if element.getName() == element.getId() else element.getName()
