"""What programs can rely on, as lines of text. A release's lines are kept under `fixtures`."""

import argparse
import ast
import dataclasses
import enum
import importlib
import inspect
import re

import rcoa_nmpc
from rcoa_nmpc.cli.main import VERBS
from rcoa_nmpc.declare import declarations
from rcoa_nmpc.ros.px4.options import Px4Options

FORMULATIONS = ("rcoa.RCOA", "rncoa.RNCOA", "eoa.EOA", "eeoa.EEOA", "dmdoa.DMDOA", "hulls.paper_hull")


def signature(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        at = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else place
        default = "required" if parameter.default is parameter.empty else repr(parameter.default)
        yield f"argument {name} {parameter.name} {at} {default}"


def python():
    public = {name: getattr(rcoa_nmpc, name) for name in rcoa_nmpc.__all__}
    for path in ("sim.trace.read_trace", *(f"avoidance.{name}" for name in FORMULATIONS)):
        module, _, name = path.rpartition(".")
        public[path] = getattr(importlib.import_module(f"rcoa_nmpc.{module}"), name)
    for name, thing in public.items():
        yield f"name {name}"
        if isinstance(thing, enum.EnumMeta):
            yield from (f"member {name} {member.name} {member.value}" for member in thing)
        elif inspect.isclass(thing) and issubclass(thing, Exception):
            yield from (f"base {name} {base.__name__}" for base in thing.__mro__[1:])
        else:
            yield from signature(name, thing)
            if dataclasses.is_dataclass(thing):
                yield from (f"field {name} {field.name}" for field in dataclasses.fields(thing))
    for name, method in vars(rcoa_nmpc.Controller).items():
        if not name.startswith("_"):
            yield from signature(f"Controller.{name}", method)
    for settings in (Px4Options, rcoa_nmpc.Vehicle):  # the node declares both
        yield from (f"parameter px4 {name} {each.default!r}" for name, each in declarations(settings))


def command_line():
    for verb in VERBS:
        parser = argparse.ArgumentParser()
        importlib.import_module("rcoa_nmpc.cli." + verb.replace("-", "_")).add_arguments(parser)
        for action in parser._actions:
            for flag in action.option_strings or [action.dest]:
                yield f"flag {verb} {flag} {action.nargs} {action.default!r}"
    campaigns = importlib.import_module("rcoa_nmpc.studies.campaigns.catalogue").CAMPAIGNS
    yield from (f"campaign {name} {axis}" for name, campaign in campaigns.items() for axis in campaign.axes)


def launch_files(root):
    """Read as text, since ROS 2's `launch` may be absent."""
    for path in sorted((root / "launch").glob("*.launch.py")):
        text = path.read_text()
        for name, default in re.findall(r'DeclareLaunchArgument\(\s*"(\w+)",\s*default_value="(\w*)"', text):
            yield f"launch {path.name} {name} {default!r}"
        for node in ast.parse(text).body:
            if isinstance(node, ast.Assign) and node.targets[0].id == "PARAMETERS":
                yield from (f"launch {path.name} {key.value} ''" for key in node.value.keys)
    yield from (f"executable {path.name}" for path in (root / "libexec").iterdir())


def node(label, running):
    def relative(name):
        return name.removeprefix(running.get_namespace() + "/")

    for kind, endpoints in (("publishes", running.publishers), ("subscribes", running.subscriptions)):
        yield from (f"{kind} {label} {relative(e.topic_name)} {e.msg_type.__name__}" for e in endpoints)
    yield from (f"service {label} {relative(service.srv_name)}" for service in running.services)
    yield from (f"parameter {label} {name}" for name in running.get_parameters_by_prefix(""))
