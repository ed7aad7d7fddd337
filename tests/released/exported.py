"""The names that `hil`, `fsw` and `sim` export, with their public members and the arguments of each.

Run under a release, it prints the list that is stored for that release.
"""

import importlib
import inspect
import json

PACKAGES = "hil", "fsw", "sim"


def is_ours(thing):
    return getattr(thing, "__module__", "").partition(".")[0] in (*PACKAGES, "protocol")


def arguments(thing):
    """The names of a function's arguments in order, or None for anything else. A `*` marks one that has no place."""
    function = getattr(thing, "__func__", thing)
    if not inspect.isfunction(function):
        return None
    return [
        f"*{one.name}" if one.kind is one.KEYWORD_ONLY else one.name
        for one in inspect.signature(function).parameters.values()
        if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)
    ]


def members(thing):
    """The public functions of a module, or what our own classes give to a class or an object."""
    if inspect.ismodule(thing):
        found = {name: getattr(thing, name) for name in ("register", "of")}  # all that a registry of kinds offers
    else:
        bases = (thing if inspect.isclass(thing) else type(thing)).__mro__
        found = {name: one for base in reversed(bases) if is_ours(base) for name, one in vars(base).items()}
    return {name: one for name, one in found.items() if name == "__init__" or not name.startswith(("_", "model_"))}


def exported():
    found = {}
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            thing = getattr(package, name)
            found[f"{package.__name__}.{name}"] = arguments(thing)
            for member, one in members(thing).items():
                found[f"{package.__name__}.{name}.{member}"] = arguments(one)
    return found


if __name__ == "__main__":
    entries = (f"{json.dumps(name)}: {json.dumps(names)}" for name, names in sorted(exported().items()))
    print("{\n" + ",\n".join(entries) + "\n}")
