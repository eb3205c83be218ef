import sys

import pytest

import endosim as es
from endosim.formats.sbml.screening import MAX_BYTES
from tests.formats.sbml import pieces as p

TEXT = p.document(p.tag("parameter", id="k", name="débit", value=2, constant=True))
PACKAGE = (
    "<sbml xmlns:{0}='http://www.sbml.org/sbml/level3/version1/{0}/version{1}' {0}:required='{2}'"
)


def read(folder, content):
    file = folder / "model.xml"
    file.write_bytes(content.encode() if isinstance(content, str) else content)
    return es.read_sbml(file)


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be")),
        f"<?xml version='1.0' encoding='ISO-8859-1'?>\r\n{TEXT}".encode("latin-1"),
        f"\n <?xml version='1.0'?><!-- <!DOCTYPE is only mentioned -->{TEXT}\n\n",
        TEXT.replace("<sbml", PACKAGE.format("unheard", 1, "false")),
        *(TEXT.replace("<sbml", PACKAGE.format(x, 1, "true")) for x in ("unheard", "comp", "qual")),
        TEXT.replace("<listOfP", "<notes>not XHTML</notes><annotation><a/></annotation><listOfP"),
    ],
    ids=range(11),
)
def test_the_same_model_is_read_however_it_was_saved(tmp_path, content):
    assert read(tmp_path, content).parameters == {"k": es.Parameter("k", 2, "débit")}


def nested(depth):
    formula = "<apply><sin/>" * depth + "<ci>x</ci>" + "</apply>" * depth
    return p.document(p.parameter("x", 1), p.parameter("y"), p.rule("y", formula))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "not well-formed"),
        (TEXT[:-20], "not well-formed"),
        (TEXT.encode("latin-1"), "Save it as UTF-8"),
        ("<html/>", "not an SBML file"),
        (b"PK\3\4", "archive"),
        (
            TEXT.replace("<sbml", PACKAGE.format("unheard", 1, "1")).replace(
                "<model", "<model unheard:twist='1'"
            ),
            "required package 'unheard'",
        ),
        ("<sbml xmlns='http://www.sbml.org/sbml/level1' level='1' version='2'/>", "Level 1"),
        (TEXT.replace("value='2'", "value='2,5'"), "line 1.* not valid SBML"),
        (f"<!DOCTYPE sbml [<!ENTITY a 'aa'><!ENTITY b '&a;&a;'>]>{TEXT}", "DOCTYPE"),
        (nested(100), "too large"),
        (nested(5000), "nested more than"),
        (TEXT + " " * MAX_BYTES, "larger than the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_a_file_that_cannot_be_read_is_refused_with_the_cause(tmp_path, content, words):
    with pytest.raises(es.EndosimError, match=words):
        read(tmp_path, content)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_an_external_entity_is_not_expanded(tmp_path, encoding):
    (other := tmp_path / "other.txt").write_text("hidden")
    doctype = f"<!DOCTYPE sbml [<!ENTITY e SYSTEM '{other.as_uri()}'>]>"
    text = doctype + TEXT.replace("<listOfP", "<notes>&e;</notes><listOfP")
    with pytest.raises(es.DataError, match="DOCTYPE"):
        read(tmp_path, text.encode(encoding))


def test_what_is_no_file_is_refused(tmp_path):
    for given in (tmp_path / "missing.xml", tmp_path, TEXT, None):
        with pytest.raises(es.DataError):
            es.read_sbml(given)


def test_a_missing_library_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(es.ModelError, match=r"endosim\[sbml\]"):
        read(tmp_path, TEXT)
