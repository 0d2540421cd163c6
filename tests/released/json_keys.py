"""The keys and types of JSON answers, by path. `[]` is a list's item, and `*` a name from the data."""

from tests.released.surface import check

NAMED_BY_DATA = {"metabolites", "ratios", "importances", "maps", "medians", "keys", "parameters"}
NAMED_BY_DATA |= {"suffered[]", "references_suffered", "amounts_umol", "concentrations_mm"}
NAMED_BY_DATA |= {"amount_maps_umol", "conditions", "renamed"}
SENTENCES = (".warnings", ".assumptions", ".reasons", ".not_judged", ".unfinished")
TYPES = {dict: "object", list: "list", str: "string", bool: "boolean", int: "number", float: "number"}


def typed_paths(value, path=""):
    if path:
        yield path, "null" if value is None else TYPES[type(value)]
    if isinstance(value, list):
        if path.endswith(SENTENCES):  # these hold strings, also where an example has none
            yield f"{path}[]", "string"
        for item in value:
            yield from typed_paths(item, f"{path}[]")
    elif isinstance(value, dict):
        twice = path.endswith(("amounts_umol.*", "concentrations_mm.*"))  # by compartment, then by molecule
        by_data = twice or path.rpartition(".")[2] in NAMED_BY_DATA
        for key, item in value.items():
            yield from typed_paths(item, f"{path}.{'*' if by_data else key}")


def json_facts(name, answer):
    return [(f"json {name}", path, kind) for path, kind in typed_paths(answer)]


def check_keys(name, answer):
    check(json_facts(name, answer), lambda owner: owner == f"json {name}")
