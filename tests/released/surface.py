"""The public surface as plain data. At a release, run it into `signatures/COMMIT.json`."""

import dataclasses
import importlib
import inspect
import json

MODULES = [
    "igref",
    "igref.cli",
    "oracle",
    "oracle.classical",
    "oracle.kit",
    "oracle.likelihood",
    "oracle.strategies",
    "oracle.systems",
    "oracle.textbook",
]


def arguments(function):
    """Each argument as [name, kind, default]. One without a default has no third entry."""
    found = []
    for argument in inspect.signature(function).parameters.values():
        default = [] if argument.default is argument.empty else [repr(argument.default)]
        found.append([argument.name, argument.kind.name, *default])
    return found


def describe(thing):
    if not inspect.isclass(thing):
        return {"arguments": arguments(thing)}
    if issubclass(thing, BaseException):
        return {"bases": [base.__name__ for base in thing.__mro__]}
    names = {name for name in dir(thing) if not name.startswith("_")}
    if dataclasses.is_dataclass(thing):
        names |= {f.name for f in dataclasses.fields(thing) if not f.name.startswith("_")}
    return {"arguments": arguments(thing), "attributes": sorted(names)}


def surface():
    """Every exported function, class and method, by its dotted name."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            if not callable(thing):
                continue
            found[path] = describe(thing)
            for attribute in found[path].get("attributes", ()):
                method = getattr(thing, attribute, None)
                if inspect.isfunction(method) and method.__name__ == attribute:
                    found[f"{path}.{attribute}"] = describe(method)
    return found


if __name__ == "__main__":
    lines = [f"{json.dumps(path)}: {json.dumps(entry)}" for path, entry in surface().items()]
    print("{", ",\n".join(lines), "}", sep="\n")
