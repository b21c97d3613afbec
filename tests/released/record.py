"""Print the public names, flags and columns of the installed cgphylo, as a release stores them here."""

import importlib
import inspect
import json
import pkgutil

import cgphylo


def arguments(thing):
    "Each argument's name and kind, and its default if that is a plain value."
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return None

    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        return repr(value) if isinstance(value, str | int | float | None) else "optional"

    return [f"{one.name} {one.kind.name.lower()} {default(one.default)}" for one in parameters]


def described(thing):
    "The arguments of a function, or those of a class and of its public members."
    if not (callable(thing) and getattr(thing, "__module__", "").startswith("cgphylo")):
        return {}
    found = {"()": arguments(thing)}
    if inspect.isclass(thing):
        ours = [base for base in thing.__mro__ if base.__module__.startswith("cgphylo")]
        names = {name for base in ours for name in [*vars(base), *inspect.get_annotations(base)]}
        for name in sorted(name for name in names if not name.startswith("_")):
            member = getattr(thing, name, None)
            found[name] = arguments(member) if inspect.isroutine(member) and callable(member) else None
    return found


def record():
    from cgphylo.cli import main
    from cgphylo.study.columns import COLUMNS
    from cgphylo.study.settings import KEYS, describe

    names = ["cgphylo", *(found.name for found in pkgutil.walk_packages(cgphylo.__path__, "cgphylo."))]
    modules = {name: importlib.import_module(name) for name in names if "._" not in name}
    return {
        "modules": {
            name: {key: described(getattr(module, key)) for key in getattr(module, "__all__", ())}
            for name, module in modules.items()
        },
        "flags": {
            name: [flag for option in command.params for flag in option.opts]
            for name, command in main.commands.items()
        },
        "settings": {key: describe(key)["default"] for key in KEYS},
        "columns": list(COLUMNS),
    }


if __name__ == "__main__":
    print(json.dumps(record(), separators=(",", ":")).replace('},"', '},\n"'))
