"""Real node processes, and a real rclpy node that talks to them over DDS."""

import collections
import secrets
import subprocess
import time

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from std_msgs.msg import Float64MultiArray

from pclf_controller.ros.spawn import node_command, stop

PATIENCE = 60.0  # Only a failing test waits this long.
NO_TIMEOUT = {"state_timeout": 1000, "period_tolerance": 0}


class Bench:
    """One namespace, with the processes started in it and a node to probe them."""

    def __init__(self, folder):
        self.namespace = f"/test_{secrets.token_hex(4)}"
        self.node = rclpy.create_node("probe", namespace=self.namespace)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self.node)
        self._folder, self._logs = folder, {}
        self._publishers, self._clients = {}, {}
        self.heard = collections.defaultdict(list)

    def start(self, node="controller", extra=(), prefix=(), **parameters):
        command = node_command(
            node, parameters, ["-r", f"__ns:={self.namespace}", *map(str, extra)]
        )
        log = self._folder / f"{secrets.token_hex(4)}.log"
        with log.open("w") as file:
            process = subprocess.Popen([*prefix, *command], stdout=file, stderr=file)
        self._logs[process] = log
        return process

    def log(self, process):
        return self._logs[process].read_text()

    def close(self):
        for process in self._logs:
            stop(process)
            print(self.log(process))
        self._executor.shutdown()
        self.node.destroy_node()
        assert not any("Traceback" in self.log(process) for process in self._logs)

    def listen(self, topic, kind=Float64MultiArray, qos=1000):
        self.node.create_subscription(kind, topic, self.heard[topic].append, qos)
        return self.heard[topic]

    def publish(self, topic, message, qos=10):
        if isinstance(message, list):
            message = Float64MultiArray(data=list(map(float, message)))
        if topic not in self._publishers:
            self._publishers[topic] = self.node.create_publisher(type(message), topic, qos)
        self._publishers[topic].publish(message)

    def spin(self, seconds):
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            self._executor.spin_once(timeout_sec=left)

    def until(self, condition, doing=lambda: None):
        """Repeat ``doing`` until ``condition`` returns something true, and return that."""
        deadline = time.monotonic() + PATIENCE
        while not (result := condition()):
            assert time.monotonic() < deadline, "gave up waiting"
            doing()
            self.spin(0.02)
        return result

    def soon(self, condition):
        """Wait for ``condition`` with no pause, for a test that steps a robot of its own."""
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert time.monotonic() < deadline, "gave up waiting"
            self._executor.spin_once(timeout_sec=0.1)

    def expect(self, command, state=None, doing=lambda: None, read=lambda m: list(m.data)):
        """Repeat the state, if there is one, until a new command is the expected one."""
        commands, seen = self.heard["command"], len(self.heard["command"])

        def step():
            doing()
            if state is not None:
                self.publish("state", state)

        def arrived():
            values = read(commands[-1]) if len(commands) > seen else []
            pairs = zip(values, command, strict=False)
            return len(values) == len(command) and all(abs(a - b) < 1e-9 for a, b in pairs)

        self.until(arrived, step)

    def diagnostic(self, text, doing=lambda: None):
        """Wait for a new status of this namespace's controller whose message has ``text``."""
        if "/diagnostics" not in self.heard:
            self.listen("/diagnostics", DiagnosticArray)
        heard = self.heard["/diagnostics"]
        heard.clear()

        def find():
            ours = [s for m in heard for s in m.status if s.name.startswith(self.namespace)]
            return next((status for status in ours if text in status.message), None)

        return self.until(find, doing)

    def call(self, service, kind, **fields):
        if service not in self._clients:
            self._clients[service] = self.node.create_client(kind, f"pclf_controller/{service}")
            self.until(self._clients[service].service_is_ready)
            self.spin(0.3)  # The server must discover the client too, or its reply is lost.
        future = self._clients[service].call_async(kind.Request(**fields))
        self.until(future.done)
        return future.result()

    def transition(self, number):
        return self.call("change_state", ChangeState, transition=Transition(id=number)).success

    def set(self, name, value):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return self.call("set_parameters", SetParameters, parameters=parameters).results[0]


def run_case(bench, case, tmp_path):
    extra = ["--params-file", case.write_parameters(tmp_path)]
    both = {
        "controller_file": case.controller,
        "mode_source": "state" if case.lockstep else "topic",
    }
    bench.start(extra=extra, **both, **(NO_TIMEOUT if case.lockstep else {}))
    pacing = {"lockstep": case.lockstep, "wait_for_controller": True}
    simulator = bench.start("simulator", extra, **both, **pacing, plant_file=case.plant or "")
    assert simulator.wait(2 * PATIENCE) == 0
    case.verify(tmp_path)
