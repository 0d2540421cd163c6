"""The released JSON keys, by the path of their object. `[]` is a list's item, `*` a name from the data."""

import json
from pathlib import Path

NAMED_BY_DATA = {
    "metabolites",
    "ratios",
    "importances",
    "maps",
    "medians",
    "keys",
    "parameters",
    "suffered[]",
}
NAMED_BY_DATA |= {"references_suffered", "amounts_umol", "concentrations_mm"}


def pairs(value, path=""):
    if isinstance(value, list):
        return {pair for item in value for pair in pairs(item, f"{path}[]")}
    if not isinstance(value, dict):
        return set()
    twice = path.endswith(("amounts_umol.*", "concentrations_mm.*"))  # by compartment, then by molecule
    by_data = twice or path.rpartition(".")[2] in NAMED_BY_DATA
    items = [("*" if by_data else key, item) for key, item in value.items()]
    return {pair for key, item in items for pair in {(path, key), *pairs(item, f"{path}.{key}")}}


def keys_by_path(answer):
    found = sorted(pairs(answer))
    return {path or ".": " ".join(key for at, key in found if at == path) for path, _ in found}


def check_keys(name, answer):
    assert keys_by_path(answer) == json.loads(Path(__file__).with_name("json-keys.json").read_text())[name]
