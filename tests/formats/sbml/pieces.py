"""Small SBML files, put together from pieces with formulas in libSBML's infix notation."""

import libsbml

import endosim as es

_LISTS = {
    "functionDefinition": "FunctionDefinitions",
    "compartment": "Compartments",
    "species": "Species",
    "parameter": "Parameters",
    "initialAssignment": "InitialAssignments",
    **dict.fromkeys(("assignmentRule", "rateRule", "algebraicRule"), "Rules"),
    "constraint": "Constraints",
    "reaction": "Reactions",
    "event": "Events",
}
_NAMESPACES = {2: "level2/version4", 3: "level3/version2/core"}


def tag(name, inner="", /, **attributes):
    given = {key: value for key, value in attributes.items() if value is not None}
    spelt = {key: str(v).lower() if isinstance(v, bool) else v for key, v in given.items()}
    return f"<{name}{''.join(f' {key}={str(v)!r}' for key, v in spelt.items())}>{inner}</{name}>"


def math(formula):
    if formula is None:
        return ""
    if str(formula).startswith("<"):
        return tag("math", formula, xmlns="http://www.w3.org/1998/Math/MathML")
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(str(formula))).split("?>")[1]


def compartment(id="cell", size=2, constant=True, **rest):
    return tag("compartment", id=id, size=size, constant=constant, **rest)


def species(id, amount=None, compartment="cell", **rest):
    flags = {"hasOnlySubstanceUnits": False, "boundaryCondition": False, "constant": False}
    return tag("species", id=id, compartment=compartment, initialAmount=amount, **flags | rest)


def parameter(id, value=None, constant=False):
    return tag("parameter", id=id, value=value, constant=constant)


def function(id, formula):
    return tag("functionDefinition", math(formula), id=id)


def rule(variable, formula):
    return tag("assignmentRule", math(formula), variable=variable)


def rate_rule(variable, formula):
    return tag("rateRule", math(formula), variable=variable)


def start(symbol, formula):
    return tag("initialAssignment", math(formula), symbol=symbol)


def reference(species, stoichiometry=1, constant=True, **rest):
    attributes = {"stoichiometry": stoichiometry, "constant": constant, **rest}
    return tag("speciesReference", species=species, **attributes)


def reaction(id, reactants, products, law, local=None, reversible=False, **rest):
    """A side lists ids or finished references."""
    inner = ""
    for name, side in (("Reactants", reactants), ("Products", products)):
        references = "".join(each if each.startswith("<") else reference(each) for each in side)
        inner += tag(f"listOf{name}", references) if side else ""
    own = "".join(tag("localParameter", id=key, value=v) for key, v in (local or {}).items())
    if law is not None:
        inner += tag("kineticLaw", math(law) + (own and tag("listOfLocalParameters", own)))
    return tag("reaction", inner, id=id, reversible=reversible, **rest)


def event(id, trigger, sets, initial=True, priority=None, delay=None, from_trigger=True):
    inner = tag("trigger", math(trigger), initialValue=initial, persistent=True)
    inner += "" if priority is None else tag("priority", math(priority))
    inner += "" if delay is None else tag("delay", math(delay))
    assignments = (tag("eventAssignment", math(v), variable=key) for key, v in sets.items())
    inner += tag("listOfEventAssignments", "".join(assignments))
    return tag("event", inner, id=id, useValuesFromTriggerTime=from_trigger)


def document(*pieces, level=3, **attributes):
    lists = dict.fromkeys(_LISTS.values(), "")
    for piece in pieces:
        lists[_LISTS[piece[1:].replace(">", " ").split()[0]]] += piece
    inner = "".join(tag(f"listOf{name}", body) for name, body in lists.items() if body)
    namespace = f"http://www.sbml.org/sbml/{_NAMESPACES[level]}"
    version = {2: 4, 3: 2}[level]
    model = tag("model", inner, id="m", **attributes)
    return tag("sbml", model, xmlns=namespace, level=level, version=version)


def saved(folder, *pieces, **attributes):
    file = folder / "model.xml"
    file.write_text(document(*pieces, **attributes))
    return file


def run(folder, times, *pieces, **attributes):
    """Also checks that the imported model survives being saved."""
    model = es.read_sbml(saved(folder, *pieces, **attributes))
    assert es.Model.from_json(model.to_json()) == model
    exec(model.to_python(), rebuilt := {})
    assert rebuilt["model"] == model
    return es.Simulation(model, times).run()
