import numpy as np
import pytest

import endosim as es

MATH = "<math xmlns='http://www.w3.org/1998/Math/MathML'>{}</math>"
DECAY = (
    "<listOfParameters><parameter id='x' value='8' constant='false'/>"
    "<parameter id='k' value='1' constant='true'/></listOfParameters>"
    "<listOfRules><rateRule variable='x'>"
    + MATH.format("<apply><times/><cn>-1</cn><ci>k</ci><ci>x</ci></apply>")
    + "</rateRule></listOfRules>"
)


def document(model, after=""):
    return (
        "<?xml version='1.0' encoding='UTF-8'?>"
        "<sbml xmlns='http://www.sbml.org/sbml/level3/version1/core' level='3' version='1' "
        "xmlns:c='http://www.sbml.org/sbml/level3/version1/comp/version1' c:required='true'>"
        f"<model id='main'>{model}</model>{after}</sbml>"
    )


def submodels(**references):
    own = (f"<c:submodel c:id='{name}' c:modelRef='{x}'/>" for name, x in references.items())
    return f"<c:listOfSubmodels>{''.join(own)}</c:listOfSubmodels>"


def definitions(**models):
    own = (f"<c:modelDefinition id='{name}'>{x}</c:modelDefinition>" for name, x in models.items())
    return f"<c:listOfModelDefinitions>{''.join(own)}</c:listOfModelDefinitions>"


def external(source):
    return (
        "<c:listOfExternalModelDefinitions>"
        f"<c:externalModelDefinition c:id='decay' c:source='{source}' c:modelRef='main'/>"
        "</c:listOfExternalModelDefinitions>"
    )


def read(folder, text):
    (folder / "model.xml").write_text(text)
    return es.read_sbml(folder / "model.xml")


def replacing(name):
    return (
        "<listOfParameters><parameter id='quick' value='3' constant='true'>"
        f"<c:listOfReplacedElements><c:replacedElement c:submodelRef='b' c:idRef='{name}'/>"
        "</c:listOfReplacedElements></parameter></listOfParameters>"
    ) + submodels(a="decay", b="decay")


@pytest.mark.parametrize("source", [definitions(decay=DECAY), external("parts/decay.xml")])
def test_each_submodel_is_a_copy_with_its_own_replacements(tmp_path, source):
    folder = tmp_path / "my models é"
    (folder / "parts").mkdir(parents=True)
    (folder / "parts/decay.xml").write_text(document(DECAY))
    result = es.Simulation(read(folder, document(replacing("k"), source)), [0.5]).run()
    assert result["a__x"].item() == pytest.approx(8 * np.exp(-0.5))
    assert result["b__x"].item() == pytest.approx(8 * np.exp(-1.5))


DOUBLING = {f"m{i}": submodels(a=f"m{i + 1}", b=f"m{i + 1}") for i in range(25)}


@pytest.mark.parametrize(
    ("model", "after", "words"),
    [
        (submodels(a="decay"), external("../decay.xml"), "only files in its own folder"),
        (submodels(a="decay"), external("urn:models:decay"), "only files in its own folder"),
        (submodels(a="decay"), external("missing.xml"), "cannot read"),
        (submodels(a="decay"), external("model.xml"), "contains itself"),
        (submodels(a="loop"), definitions(loop=submodels(b="loop")), "contains itself"),
        (submodels(a="none"), "", "no model 'none'"),
        (submodels(a="m0"), definitions(**DOUBLING, m25=DECAY), "more than the limit"),
        (replacing("absent"), definitions(decay=DECAY), "absent"),
    ],
    ids=range(8),
)
def test_submodels_that_cannot_be_put_in_are_refused(tmp_path, model, after, words):
    with pytest.raises(es.DataError, match=words):
        read(tmp_path, document(model, after))
