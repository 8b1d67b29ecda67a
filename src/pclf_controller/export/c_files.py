"""Join the hand-written C and a controller's tables into one header and one source file."""

from __future__ import annotations

import re
import zlib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pclf_controller import __version__
from pclf_controller.core.certificate import Certificate
from pclf_controller.core.errors import invalid
from pclf_controller.core.plant import sent_names
from pclf_controller.export.c_text import Table, comment, definition, number, string
from pclf_controller.export.promises import promises
from pclf_controller.export.selector import Selector
from pclf_controller.export.single_precision import Rounded, in_single_precision, to_single
from pclf_controller.export.tables import sizes, tables
from pclf_controller.runtime.lineup import checks_for, safe_command, state_timeout
from pclf_controller.runtime.setpoint import Setpoints
from pclf_controller.runtime.settings import Settings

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
    """The two texts, and the controller as they run it."""

    header: str
    source: str
    certificate: Certificate
    settings: Settings


def export_c(
    certificate: Certificate, origin: Origin, name: str, settings: Settings, *, single: bool
) -> Exported:
    """Return the C for a checked certificate. Raise ProofError if rounding would void it."""
    _check_name(name)
    plant, safe = certificate.model.plant, safe_command(certificate.model.plant, settings)
    held = Rounded(certificate, Selector.of(certificate))
    if single:
        held = in_single_precision(certificate)
        plant = held.certificate.model.plant
        safe = safe if plant.input_limits is None else np.clip(safe, *plant.input_limits.T)
    certificate, settings = held.certificate, replace(settings, safe_command=safe.tolist())
    setpoints = Setpoints(plant, settings.state_trim, settings.input_trim, settings.angle_states)
    checks = checks_for(certificate, setpoints, settings, None)

    def defined(entries: dict[str, Table], prefix: str = "") -> str:
        texts = (
            definition(prefix + key, _in_single(table) if single else table, single=single)
            for key, table in entries.items()
        )
        return "".join("\n" * text.startswith("/*") + text + "\n" for text in texts)

    times = {
        "PCLF_DT": Table("Seconds between steps.", plant.dt),
        "PCLF_TIMEOUT": Table(
            "Seconds with no step, after which to call pclf_time_out.",
            state_timeout(plant, settings),
        ),
        "PCLF_RATE": Table("The proved factor on the root of V at each step.", certificate.rate),
    }
    head = f"typedef {'float' if single else 'double'} pclf_real;\n"
    head += "".join(f"\n{definition(key, table, single=False)}\n" for key, table in times.items())
    head += defined(sizes(checks, settings, single=single), "PCLF_")
    pairs = checks.regulator.limiter.bounds(None)
    rows = (
        ", ".join(number(v, single=single) for v in pair)
        for pair in (to_single(pairs) if single else pairs)
    )
    head += "\n#define PCLF_INPUT_LIMITS {" + ", ".join(f"{{{row}}}" for row in rows) + "}\n"
    head += f"#define PCLF_MONITOR_ACTION {string(settings.monitor_action)}\n@NAMES@\n"
    constants = defined(tables(checks, held, settings, single=single))
    stamp = f"0x{zlib.crc32((head + constants).encode()):08x}"
    head += f"\n#define PCLF_STAMP {stamp}\n"
    constants += f'\n#if PCLF_STAMP != {stamp}\n#error "pclf.h is from another export"\n#endif\n'
    generated = {"sizes.h": head, "tables.h": "/* ---- The tables ---- */\n" + constants}
    header, source = (renamed(_whole(file, generated), name) for file in ("pclf.h", "pclf.c"))
    # The user's own text goes in last, so that nothing reads it.
    header = header.replace("@NAMES@", _names(certificate, origin, name))
    first = f"{MARK} {__version__} from {origin.name}. Export again rather than edit it."
    return Exported(
        comment([first, *promises(checks.regulator, origin.digest, single=single)])
        + "\n\n"
        + header,
        comment([first, f"{name}.h says how to use it."]) + "\n\n" + source,
        certificate,
        settings,
    )


def renamed(text: str, name: str) -> str:
    """Give every public name in a hand-written file this prefix."""
    return _PREFIX.sub(lambda found: name if found[0].islower() else name.upper(), text)


def _whole(file: str, generated: dict[str, str]) -> str:
    text = generated.get(file) or (SOURCES / file).read_text(encoding="utf-8")
    return _INCLUDE.sub(lambda found: _whole(found[1], generated), text)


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
        raise invalid(
            ("--name",), f'"{name}" would clash with a name that the C uses; choose another'
        )


def _names(certificate: Certificate, origin: Origin, name: str) -> str:
    plant = certificate.model.plant
    lists = {
        "STATE": sent_names(plant),
        "PLANT_STATE": plant.states,
        "INPUT": plant.inputs,
        "MODE": plant.modes,
    }
    lines = [f"#define {name.upper()}_SOURCE_SHA256 {string(origin.digest)}"]
    for kind, names in lists.items():
        entries = ", \\\n  ".join(map(string, names))
        lines.append(f"#define {name.upper()}_{kind}_NAMES {{ \\\n  {entries}}}")
    return "\n".join(lines)
