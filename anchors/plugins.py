"""Finding an anchor's fault by its name, its entry point or `module:Class`."""

from ..protocol.errors import InputError, suggest
from ..protocol.plugins import installed_faults, load_fault
from . import faults
from .faults import Fault
from .stealth import Stealth

BUILT_IN: dict[str, type[Fault]] = {
    "uniform": faults.Uniform,
    "bias": faults.Bias,
    "noise": faults.Noise,
    "stuck": faults.Stuck,
    "drift": faults.Drift,
    "intermittent": faults.Intermittent,
    "silent": faults.Silent,
    "false-position": faults.FalsePosition,
    "swap": faults.Swap,
    "nlos": faults.Nlos,
    "collude": faults.Collude,
    "weak-battery": faults.WeakBattery,
    "moved": faults.Moved,
    "stealth": Stealth,
}


def fault_kinds() -> list[str]:
    """The built-in kinds, then those that installed packages add."""
    return list(dict.fromkeys([*BUILT_IN, *installed_faults()]))


def fault_class(kind: str) -> type[Fault]:
    """The class behind a kind. `module:Class` imports, and so runs, that module."""
    if kind in BUILT_IN:
        return BUILT_IN[kind]
    if ":" not in kind and kind not in installed_faults():
        raise InputError(f"{kind} is not a kind of anchor fault; {suggest(kind, fault_kinds())}")
    found = load_fault(kind)
    if not (isinstance(found, type) and issubclass(found, Fault)):
        raise InputError(f"{kind} is not a subclass of anchorwatch.anchors.Fault")
    return found
