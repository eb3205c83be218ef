"""LaTeX as MathML, which browsers typeset with no script and no network."""

import html
import re
from xml.etree import ElementTree

from latex2mathml.converter import convert_to_element
from markupsafe import Markup

_ROW_GAP = re.compile(r"(?<=\\\\)\[[\d.]+ex\]")


def typeset(latex: str) -> Markup:
    # The library's own serialiser unescapes its output, which would let a name become a tag.
    formula = convert_to_element(_ROW_GAP.sub("", latex), display="block")
    # HTML needs no namespace, so the page can be free of addresses.
    del formula.attrib["xmlns"]
    for element in formula.iter():
        element.text = html.unescape(element.text or "")
    for power in formula.iter("msup"):
        # A font's prime is raised and small already.
        if power[-1].text in ("′", "″"):
            power.tag = "mrow"
    return Markup(ElementTree.tostring(formula, encoding="unicode", short_empty_elements=False))
