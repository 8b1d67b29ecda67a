"""The controller node's lifecycle, parameters and services. ``LoopDriver`` runs its topics."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.msg import SetParametersResult
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from std_srvs.srv import Trigger

from pclf_controller.common.errors import InputError, counted, invalid
from pclf_controller.files.controller.reader import load_certificate
from pclf_controller.plant.plant import operating_point
from pclf_controller.proof.certificate import Certificate
from pclf_controller.ros import parameters
from pclf_controller.ros.controller.loop_driver import LoopDriver
from pclf_controller.ros.options import TABLES, ControllerOptions
from pclf_controller.runtime.loop import ControlLoop
from pclf_controller.runtime.settings import Settings

_OPTIONS = {option.name: option for t in TABLES["pclf_controller"] for option in t.table()}
_SWAPPABLE = {"controller_file", "fallback_file"}


class ControllerNode(LifecycleNode):
    """Configuring loads and checks the controller file. Activating starts the commands."""

    def __init__(self) -> None:
        super().__init__("pclf_controller")
        parameters.declare(self, *TABLES["pclf_controller"])
        options = parameters.read(self, ControllerOptions)
        self.driver = LoopDriver(self, options)
        self._failure: Exception | None = None
        self._autostarting = options.autostart
        self.add_on_set_parameters_callback(self._on_parameters)
        self.create_service(Trigger, "~/reset", self._on_reset)
        for service in self.services:
            if service.srv_type is ChangeState:
                service.callback = self._surviving(service.callback)
        if options.autostart:
            self.trigger_configure()
            if self._failure is not None:
                raise self._failure
            self.trigger_activate()
            self._autostarting = False

    @property
    def subscriptions(self) -> Iterator[Any]:
        """The state comes last, so that any other message that is as ready goes first."""
        state = self.driver.states.trigger
        return iter(sorted(super().subscriptions, key=lambda each: each is state))

    def on_configure(self, state: Any) -> Any:
        """Read the parameters and the files."""
        try:
            options = parameters.read(self, ControllerOptions)
            certificate, fallback = _load(options)
            settings = parameters.read(self, Settings)
            loop = ControlLoop(certificate, settings, fallback, time.perf_counter)
            self.driver.attach(loop, options)
        except Exception as error:  # rclpy would swallow it without a word.
            self._failure = error
            if not self._autostarting:  # Then the process reports it, as it exits.
                self.get_logger().error(f"cannot configure: {error}")
            return TransitionCallbackReturn.FAILURE
        self._announce(options, certificate)
        trims = settings.input_trim or operating_point(loop.plant)[1]
        if any(trims) and not settings.safe_command:
            self.get_logger().warning(
                "safe_command is not set, so a fault sends zeros and lets go of all that "
                "input_trim holds up"
            )
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, state: Any) -> Any:
        """Start to answer states."""
        self.driver.activate()
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: Any) -> Any:
        """Send the safe command, and fall silent."""
        self.driver.deactivate()
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, state: Any) -> Any:
        """Send the safe command if active, and drop the controller."""
        with self.driver.lock:
            self.driver.deactivate()
            self.driver.loop = None
        return TransitionCallbackReturn.SUCCESS

    on_shutdown = on_error = on_cleanup

    def _surviving(self, change_state: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
        """Before Kilted, rclpy raises on a transition that the present state does not have."""

        def guarded(request: Any, response: Any) -> Any:
            try:
                return change_state(request, response)
            except RuntimeError as error:
                self.get_logger().warning(f"invalid transition: {error}")
                response.success = False
                return response

        return guarded

    def _on_reset(self, _request: Any, response: Any) -> Any:
        with self.driver.lock:
            loop = self.driver.loop
            response.success = loop is not None
            was_latched = loop is not None and loop.faults.latched
            response.message = "released" if was_latched else "no fault was latched"
            if loop is not None:
                loop.reset()
        return response

    def _on_parameters(self, given: list[Any]) -> Any:
        try:
            self._change({parameter.name: parameter.value for parameter in given})
        except Exception as error:  # Whatever went wrong, the running controller is unharmed.
            self.get_logger().error(f"refused: {error}")
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _change(self, values: dict[str, Any]) -> None:
        if values.get("use_sim_time") not in (None, self.get_parameter("use_sim_time").value):
            raise invalid(("use_sim_time",), "can be set only at start-up")
        ours = {name: _OPTIONS[name].checked(v) for name, v in values.items() if name in _OPTIONS}
        loop = self.driver.loop
        if loop is None:
            return
        for name in ours.keys() - _SWAPPABLE:
            if ours[name] != _OPTIONS[name].checked(self.get_parameter(name).value):
                raise invalid((name,), "is read on configure; deactivate and clean up first")
        files = {name: ours[name] for name in ours.keys() & _SWAPPABLE}
        if files:
            options = replace(parameters.read(self, ControllerOptions), **files)
            certificate, fallback = _load(options)
            prepared = loop.supervisor.prepare(certificate, fallback)
            with self.driver.lock:
                loop.swap(prepared)
                self.driver.subscribe()
            self._announce(options, certificate)

    def _announce(self, options: ControllerOptions, certificate: Certificate) -> None:
        plant = certificate.model.plant
        self.get_logger().info(
            f"{options.controller_file}: proof checked; {plant.design.feedback}, "
            f"{counted(len(certificate.graph), 'node')}, rate {certificate.rate}, dt {plant.dt:g} s"
        )


def _load(options: ControllerOptions) -> tuple[Certificate, Certificate | None]:
    if not options.controller_file:
        raise InputError("no controller file; give one with --ros-args -p controller_file:=FILE")
    fallback = load_certificate(options.fallback_file) if options.fallback_file else None
    return load_certificate(options.controller_file), fallback
