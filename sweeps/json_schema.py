"""A JSON Schema of definitions, for editors. It is generated from the declarations.

It describes the plain spelling of each key; the loader accepts more.
"""

from typing import Any

from ruinkernels.core.axes import Axis
from ruinkernels.core.method import Method
from ruinkernels.core.model import MODELS, Model
from ruinkernels.laws import FAMILIES, Empirical, Law
from ruinkernels.laws.fitting.fits import FITTED_FAMILIES
from ruinkernels.reinsurance.programme import Treaty
from sweeps.company import books, policies, programmes
from sweeps.data.source import ClaimKeys, FileKeys, LifeKeys
from sweeps.mortality import Force, Listed, Makeham
from sweeps.parameters import MEAN_AND_CV, POLICY_TERMS, Kind, parameter_kinds, takes_mean_and_cv
from sweeps.scenarios.given import Interval, Sample
from sweeps.schema import NUMBER_SCHEMA, Definition, Range, Section, Simulation

Schema = dict[str, Any]


def _ref(name: str) -> Schema:
    return {"$ref": f"#/definitions/{name}"}


def _list(item: Schema) -> Schema:
    return {"type": "array", "items": item}


def _object(properties: Schema, *required: str, description: str | None = None) -> Schema:
    schema = {
        "type": "object",
        "properties": properties,
        "required": list(required),
        "additionalProperties": False,
    }
    return schema | ({"description": description.split("\n")[0]} if description else {})


def _section(section: type[Section], **replaced: Schema) -> Schema:
    schema = section.model_json_schema()
    schema["properties"] |= replaced
    return schema


def _family(name: str, law: type[Law]) -> Schema:
    numbers = _list(NUMBER_SCHEMA)
    by_kind = {
        Kind.SCALAR: _ref("values"),
        Kind.VECTOR: numbers,
        Kind.MATRIX: _list(numbers),
        Kind.TEXT: {"type": "string"},
        Kind.MAPPING: {"type": ["object", "array"]},
        Kind.LAW: _ref("Law"),
        Kind.LAWS: _list(_ref("Law")),
    }
    scalars = (*POLICY_TERMS, *(MEAN_AND_CV if takes_mean_and_cv(law) else ()))
    properties = {"family": {"const": name}, "bootstrap": NUMBER_SCHEMA}
    properties |= dict.fromkeys(scalars, _ref("values"))
    properties |= {key: by_kind[kind] for key, kind in parameter_kinds(law).items()}
    if law is Empirical:
        properties |= _section(ClaimKeys)["properties"]
        properties["weights"] = {"anyOf": [properties["weights"], numbers]}
    if name in FITTED_FAMILIES:
        listed = {"values": numbers, "weights": numbers, "above": NUMBER_SCHEMA}
        listed["censored_at"] = {"anyOf": [NUMBER_SCHEMA, numbers]}
        properties["fit"] = {"anyOf": [_ref("claims"), _object(listed, "values")]}
    return _object(properties, "family", description=law.__doc__ and law.__doc__.split("\n")[0])


def _parts(part: Schema) -> Schema:
    return {"type": ["object", "null"], "additionalProperties": part}


def _book() -> Schema:
    column = {"type": ["string", "number", "array"]}
    files = {key: x for key, x in _section(FileKeys)["properties"].items() if key != "column"}
    lives = dict.fromkeys(policies.COLUMNS, column) | files
    lives |= {"mortality": _ref("Mortality"), "ageing": {"type": "boolean"}}
    line = dict.fromkeys(books.NUMBERS, _ref("values")) | {"distribution": _ref("Law")}
    return _parts(_object(line | {"policies": _object(lives, "age", "benefit", "mortality")}))


def _treaty(kind: type[Treaty]) -> Schema:
    keys = programmes.keys_of(kind)
    terms = {
        key: {"type": ["string", "number"]} if key == "line" else _ref("values") for key in keys
    }
    return _object(terms, *(key for key in keys if keys[key]), description=kind.__doc__)


def _method(method: Method[Any]) -> list[Schema]:
    options = {
        o.name: {"enum": list(o.choices)} if o.choices else NUMBER_SCHEMA for o in method.options
    }
    named = {"const": method.name, "description": method.summary}
    return [
        named,
        _object({"name": named, "label": {"type": ["string", "number"]}, **options}, "name"),
    ]


def _axis(axis: Axis) -> Schema:
    if axis.holds is None:
        return {"allOf": [_ref("values")], "description": f"{axis.meaning}: {axis.allowed}"}
    entry = _ref(axis.holds.__name__)
    return {
        "anyOf": [{"type": "object", "additionalProperties": entry}, entry, _list(entry)],
        "description": axis.meaning,
    }


def _axes(model: Model[Any]) -> Schema:
    method = _ref(f"{model.name}_method")
    properties = {axis.name: _axis(axis) for axis in model.axes} | {
        "method": {"anyOf": [method, _list(method)]}
    }
    # Scenarios may supply any number, but they only choose among entries.
    return _object(properties, *(a.name for a in model.axes if a.labelled and not a.optional))


def definition_schema() -> Schema:
    """Return the JSON Schema of a definition, for every registered model, method and law."""
    one = [NUMBER_SCHEMA, _section(Range)]
    definitions = {
        "values": {"anyOf": [*one, _list({"anyOf": one})]},
        "claims": _section(ClaimKeys),
        "Law": {"anyOf": [_family(name, law) for name, law in FAMILIES.items()]},
        "Book": _book(),
        "Programme": _parts({"anyOf": list(map(_treaty, programmes.KINDS.values()))}),
        "Mortality": {
            "anyOf": [
                _section(Listed, qx=_list(NUMBER_SCHEMA), select=_list(_list(NUMBER_SCHEMA))),
                _section(Makeham, makeham=_section(Force)),
                _section(LifeKeys),
            ]
        },
    }
    by_model = []
    for name, model in MODELS.items():
        definitions[f"{name}_method"] = {
            "anyOf": [form for m in model.listed_methods for form in _method(m)]
        }
        stated = [] if name == Definition.model_fields["model"].default else ["model"]
        chosen = {"properties": {"model": {"const": name}}, "required": stated}
        by_model.append({"if": chosen, "then": {"properties": {"axes": _axes(model)}}})
    top = _section(
        Definition,
        model={"enum": list(MODELS)},
        simulation=_section(Simulation),
        scenarios={"type": ["object", "string"], "description": "by name, or a table's file"},
        sample=_section(
            Sample, ranges={"type": "object", "additionalProperties": _section(Interval)}
        ),
        target_psi={"allOf": [_ref("values")], "description": "reports the capital for each"},
        **{"$schema": {"type": "string"}},
    )
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        **top,
        "allOf": by_model,
        "definitions": definitions,
    }
