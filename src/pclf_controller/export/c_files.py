"""Join the hand-written C and a controller's tables into one header and one source file."""

from __future__ import annotations

import re
import zlib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pclf_controller import __version__
from pclf_controller.common.arrays import rounded
from pclf_controller.common.errors import invalid
from pclf_controller.export.c_text import Table, comment, definition, number, string
from pclf_controller.export.governor_rounding import pace_in_double, pace_in_single
from pclf_controller.export.governor_tables import governor_guarantee, governor_tables, range_text
from pclf_controller.export.single_precision import (
    Rounded,
    Selector,
    in_single_precision,
    to_single,
)
from pclf_controller.export.tables import sizes, tables
from pclf_controller.plant.plant import sent_names
from pclf_controller.proof.certificate import Certificate
from pclf_controller.runtime.law.regulator import Regulator
from pclf_controller.runtime.settings import Settings
from pclf_controller.runtime.swap.supervisor import Regulators
from pclf_controller.summary.figures import assumptions

MARK = "Written by `pclf export`"
"""Every file that a later export may replace says this near its top."""
SOURCES = Path(__file__).parent / "c"
_PREFIX = re.compile(r"\b(pclf|PCLF)(?=_(?!controller\b)|\.[ch]\b)")
_INCLUDE = re.compile(r'(?m)^#include "((?!pclf\.h)[\w.]+)"\n')
# With our folder on the include path, a header of these names would hide the system's.
_HEADERS = (
    "alloca assert complex ctype endian errno features fenv float inttypes limits locale math "
    "memory pthread sched setjmp signal stdarg stdbool stddef stdint stdio stdlib string strings "
    "time unistd wchar wctype"
).split()


@dataclass(frozen=True)
class Origin:
    """The controller file's name, and the SHA-256 of its bytes."""

    name: str
    digest: str


@dataclass(frozen=True, eq=False)
class Exported:
    """The two texts, and the controller as they run it.

    ``setpoint_range`` says how far a target may go, where single precision bounds that.
    """

    header: str
    source: str
    certificate: Certificate
    settings: Settings
    setpoint_range: str


def export_c(
    certificate: Certificate, origin: Origin, name: str, settings: Settings, *, single: bool
) -> Exported:
    """Return the C for a checked certificate. Raise ProofError if rounding would void it."""
    _check_name(name)
    plant = certificate.model.plant
    safe = settings.safe_command_for(plant)
    stored = Rounded(certificate, Selector.of(certificate))
    if single:
        stored = in_single_precision(certificate)
        certificate, plant = stored.certificate, stored.certificate.model.plant
        safe = safe if plant.input_limits is None else np.clip(safe, *plant.input_limits.T)
    settings = replace(settings, safe_command=safe.tolist())
    checks = Regulators.of(certificate, None, settings, None).main
    regulator = checks.regulator
    arrays = tables(checks, stored, settings, single=single)
    guarantee = _guarantee(regulator, origin.digest, single=single)
    setpoint_range = ""
    if regulator.governor is not None:
        pace = pace_in_double(regulator.governor)
        if single:
            pace = pace_in_single(regulator, stored.norm_error)
            setpoint_range = range_text(regulator, pace)
        arrays |= governor_tables(regulator, pace, single=single)
        guarantee += governor_guarantee(regulator, pace, single=single)

    def defined(entries: dict[str, Table], prefix: str = "") -> str:
        texts = (
            definition(prefix + key, _in_single(table) if single else table, single=single)
            for key, table in entries.items()
        )
        return "".join("\n" * text.startswith("/*") + text + "\n" for text in texts)

    timeout = settings.state_timeout_for(plant)
    times = {
        "PCLF_DT": Table("Seconds between steps.", plant.dt),
        "PCLF_TIMEOUT": Table("Seconds with no step, after which to call pclf_time_out.", timeout),
        "PCLF_RATE": Table("The proved factor on the root of V at each step.", certificate.rate),
    }
    head = f"typedef {'float' if single else 'double'} pclf_real;\n"
    head += "".join(f"\n{definition(key, table, single=False)}\n" for key, table in times.items())
    head += defined(sizes(checks, settings, single=single), "PCLF_")
    limits = regulator.limiter.bounds(None)
    limits = to_single(limits) if single else limits
    rows = (", ".join(number(v, single=single) for v in pair) for pair in limits)
    head += "\n#define PCLF_INPUT_LIMITS {" + ", ".join(f"{{{row}}}" for row in rows) + "}\n"
    head += f"#define PCLF_MONITOR_ACTION {string(settings.monitor_action)}\n@NAMES@\n"
    constants = defined(arrays)
    stamp = f"0x{zlib.crc32((head + constants).encode()):08x}"
    head += f"\n#define PCLF_STAMP {stamp}\n"
    constants += f'\n#if PCLF_STAMP != {stamp}\n#error "pclf.h is from another export"\n#endif\n'
    generated = {"sizes.h": head, "tables.h": "/* ---- The tables ---- */\n" + constants}
    header = renamed(_with_includes("pclf.h", generated), name)
    source = renamed(_with_includes("pclf.c", generated), name)
    # The user's own text goes in last, so that nothing reads it.
    header = header.replace("@NAMES@", _names(certificate, origin, name))
    first = f"{MARK} {__version__} from {origin.name}. Export again rather than edit it."
    header_top = comment([first, *guarantee])
    source_top = comment([first, f"{name}.h says how to use it."])
    texts = f"{header_top}\n\n{header}", f"{source_top}\n\n{source}"
    return Exported(*texts, certificate, settings, setpoint_range)


def renamed(text: str, name: str) -> str:
    """Give every public name in a hand-written file this prefix."""
    return _PREFIX.sub(lambda found: name if found[0].islower() else name.upper(), text)


def _guarantee(regulator: Regulator, digest: str, *, single: bool) -> list[str]:
    """Return the paragraphs of the header's opening comment: what is proved, and assuming what."""
    stored, targets, certificate = regulator.plant, regulator.targets, regulator.certificate
    trim = targets.input_trim
    if single and trim is not None:
        trim = to_single(trim)
    holding = stored.holding_input
    if not np.array_equal(targets.state_trim, stored.state_trim):  # type: ignore[arg-type]
        holding = None  # It is for the file's own pose.
    plant = replace(
        stored,
        state_trim=targets.state_trim,
        input_trim=trim,
        holding_input=holding,
        design=replace(stored.design, recover_from=None),  # The header says nothing of it.
        angle_states=tuple(stored.states[i] for i in targets.angles),
    )
    certificate = replace(certificate, model=replace(certificate.model, plant=plant))
    precision = "single precision, rounding included" if single else "double precision"
    overshoot = rounded(certificate.overshoot(), 5, up=True)
    assumed = assumptions(certificate)
    if regulator.depth:
        before = "the safe command" if stored.input_trim is None else "its trim"
        assumed.append(
            "The commands before the first step were the trim. The code takes the robot to have "
            f"had {before} at the start, and the safe command after a fault; where that differs "
            "from the trim, it is a push."
        )
    if single:
        assumed.append(
            "The arithmetic is IEEE 754's. Trims, references and an angle's whole turns are "
            "rounded too, which acts as a noise of about 1e-7 of their size."
        )
    return [
        "",
        f"A controller for {plant.name}, to be stepped every {plant.dt:g} s (dt).",
        f"SHA-256 of that file: {digest}",
        "",
        f"x: {', '.join(sent_names(plant))}",
        f"u: {', '.join(plant.inputs)}",
        f"mode: {', '.join(f'{i} is {mode}' for i, mode in enumerate(plant.modes))}",
        "",
        f"Proved in {precision}: |e| <= {overshoot:g} * {certificate.rate}^k * |e0| after k steps, "
        "where e is the state's error. That assumes:",
        *(f"- {line}" for line in assumed),
    ]


def _with_includes(file: str, generated: dict[str, str]) -> str:
    text = generated.get(file) or (SOURCES / file).read_text(encoding="utf-8")
    return _INCLUDE.sub(lambda found: _with_includes(found[1], generated), text)


def _in_single(table: Table) -> Table:
    values = np.asarray(table.values)
    return table._replace(values=to_single(values)) if values.dtype.kind == "f" else table


def _check_name(name: str) -> None:
    if not re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9]){0,40}", name, re.ASCII):
        problem = "must be a C name: a letter, and then letters, digits and single underscores"
        raise invalid(("--name",), f"{name!r} {problem}")
    code = "".join(path.read_text(encoding="utf-8") for path in sorted(SOURCES.iterdir()))
    public = set(re.findall(r"\b(?:pclf|PCLF)_\w+", code))
    private = set(re.findall(r"\w+", code)) - public
    if name.lower() in _HEADERS or {renamed(word, name) for word in public} & private:
        problem = "would clash with a name that the C uses; choose another"
        raise invalid(("--name",), f'"{name}" {problem}')


def _names(certificate: Certificate, origin: Origin, name: str) -> str:
    plant = certificate.model.plant
    lists = {
        "STATE": sent_names(plant),
        "PLANT_STATE": plant.states,
        "INPUT": plant.inputs,
        "MODE": plant.modes,
    }
    if plant.design.track:
        lists["TRACKED"] = plant.design.track
    lines = [f"#define {name.upper()}_SOURCE_SHA256 {string(origin.digest)}"]
    for kind, names in lists.items():
        entries = ", \\\n  ".join(map(string, names))
        lines.append(f"#define {name.upper()}_{kind}_NAMES {{ \\\n  {entries}}}")
    return "\n".join(lines)
