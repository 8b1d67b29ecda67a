"""Declare an ``Options`` class as ROS parameters, and read it back."""

from __future__ import annotations

import difflib
from typing import Any, TypeVar

from rcl_interfaces.msg import ParameterDescriptor

from pclf_controller.common.errors import InputError
from pclf_controller.common.options import Options

T = TypeVar("T", bound=Options)


def declare(node: Any, *tables: type[Options], read_only: bool = False) -> None:
    """Declare each option, with its description, and refuse a given name that looks like a typo.

    ROS would ignore it, and the robot would run without the setting. Other unknown names may be
    meant for other nodes.
    """
    options = [option for table in tables for option in table.table()]
    for option in options:
        descriptor = ParameterDescriptor(
            description=option.help,
            additional_constraints=" | ".join(option.choices),
            read_only=read_only or option.fixed,
            dynamic_typing=True,  # `Option` checks the type, and takes 100 for 100.0.
        )
        # ROS would type an empty list as bytes, so such a default is left unset.
        default = None if option.default == () else option.default
        node.declare_parameter(option.name, default, descriptor)
    names = [option.name for option in options]
    for given in getattr(node, "_parameter_overrides", {}):
        nearest = difflib.get_close_matches(given, names, n=1, cutoff=0.85)
        if nearest and not node.has_parameter(given):
            raise InputError(f'unknown parameter "{given}"; did you mean "{nearest[0]}"?')


def read(node: Any, table: type[T]) -> T:
    """Return the parameters' present values, checked."""
    values = {option.name: node.get_parameter(option.name).value for option in table.table()}
    return table(**{name: value for name, value in values.items() if value is not None})
