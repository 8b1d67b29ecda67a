"""The topics that the state comes on, and which of its entries each of them brings."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from rclpy.exceptions import InvalidTopicNameException

from pclf_controller.common.errors import InputError, choice, invalid
from pclf_controller.plant.plant import Plant, has_sensors, sent_names
from pclf_controller.ros.controller.clock import NodeClock
from pclf_controller.ros.messages import qos, state_adapters
from pclf_controller.ros.messages.qos import Info
from pclf_controller.ros.messages.state_adapters import ADAPTERS, Read, StateAdapter
from pclf_controller.ros.messages.state_assembler import StateAssembler
from pclf_controller.ros.options import ControllerOptions
from pclf_controller.runtime.health import Finding, Level
from pclf_controller.runtime.loop import OTHER_CLOCK_ADVICE

_AHEAD = 10.0  # Seconds. No clock that is shared runs this far ahead of itself.
_LOST_IN_A_ROW = 4  # The default timeout is one sample longer.
_MAX_BACKLOG = 100  # So that a flood of messages cannot keep the node from answering.
_MAX_JOINTS = 40  # Names that are remembered, to show beside one that never comes.


class State(NamedTuple):
    """The entries of a whole state, and the age and the name of the oldest."""

    values: list[float]
    age: float
    oldest: str


@dataclass(eq=False)
class Source:
    """One topic. ``entries`` are the positions in the state that ``read`` gives values for."""

    name: str
    adapter: StateAdapter
    subscription: Any = None
    entries: Sequence[int] = ()
    read: Read = lambda _message: ()
    ahead: float = 0.0
    joints: set[str] = field(default_factory=set)
    _numbers: dict[tuple[str, ...], int | None] = field(default_factory=dict)

    def was_held_up(self, message: Any, info: Info, timeout: float) -> bool:
        """Whether messages were sent, but lost or kept waiting, for about as long as a timeout."""
        driver = tuple(getattr(message, "name", ()))  # Each numbers its own messages.
        last = self._numbers.get(driver)
        number = self._numbers[driver] = info.get("publication_sequence_number")
        if last is not None and number is not None and number - last > _LOST_IN_A_ROW:
            return True
        sent, received = info.get("source_timestamp"), info.get("received_timestamp")
        return bool(sent and received and received - sent > timeout * 1e9)


class StateTopics:
    """Subscribes to ``state`` and the further ``sources``, and calls ``on_message`` for each."""

    def __init__(
        self,
        node: Any,
        options: ControllerOptions,
        clock: NodeClock,
        on_message: Callable[[Source, Any, Info], None],
        group: Any,
    ) -> None:
        self._clock = clock
        self.held_up = False
        kind = choice(options.state_type, ADAPTERS, ("state_type",))
        self.sources = [Source("state", ADAPTERS[kind]), *map(_source, options.sources)]
        for source in self.sources:
            try:
                topic = node.resolve_topic_name(source.name)
            except (InvalidTopicNameException, ValueError, RuntimeError):
                raise invalid(("sources",), f'"{source.name}" is no topic name') from None
            if any(s.subscription and s.subscription.topic_name == topic for s in self.sources):
                raise invalid(("sources",), f"{topic} is listed twice, or is the state topic")
            source.subscription = node.create_subscription(
                source.adapter.message,
                source.name,
                qos.with_info(partial(on_message, source)),
                qos.all_from_anyone() if source.adapter.shared else qos.newest_from_anyone(),
                callback_group=group,
                **qos.overridable(),
            )
        self.trigger = self.sources[0].subscription

    def prepare(self, plant: Plant, options: ControllerOptions, timeout: float) -> None:
        """Learn where each state is, or raise InputError if the fields do not fit the plant."""
        names = sent_names(plant)
        fields = options.state_fields or names
        if options.mode_source == "state" and self.sources[0].adapter.shared:
            fields = options.state_fields or (*fields, f"{state_adapters.MODE_JOINT}/position")
        spare = len(fields) - len(names)
        if spare < 0 or (spare > 0 and options.mode_source != "state"):
            kind = "measurements" if has_sensors(plant) else "states"
            problem = f"has {len(fields)} names for the {kind} {list(names)}"
            raise invalid(("state_fields",), problem)
        first, *further = self.sources
        owners = [next((s for s in further if f.startswith(f"{s.name}:")), first) for f in fields]
        for source in self.sources:
            source.entries = [i for i, owner in enumerate(owners) if owner is source]
            prefix = "" if source is first else f"{source.name}:"
            if not source.entries:
                fix = f'start one with "{prefix}"' if prefix else "it triggers the cycle"
                raise invalid(("state_fields",), f'none is on the topic "{source.name}"; {fix}')
            by_position = source is not first and source.adapter is ADAPTERS["array"]
            reader = state_adapters.array_entries if by_position else source.adapter.reader
            source.read = reader([fields[i].removeprefix(prefix) for i in source.entries])
        self._fields = fields
        self._check_stamps = options.check_stamps
        self._described = [
            f'"{name}"' if owner is first else f'"{name}", on {owner.subscription.topic_name},'
            for name, owner in zip(fields, owners, strict=True)
        ]
        self._timeout = timeout
        self._in_parts = bool(further) or first.adapter.shared
        self._assembler = StateAssembler(len(fields), first.entries, plant.dt)

    def clear(self) -> None:
        """Forget the parts that have come."""
        self._assembler.clear()

    def receive(
        self, source: Source, message: Any, info: Info, now: float, waited: float
    ) -> State | None:
        """Take a message that may have ``waited`` so long. Return the state, if it completes one.

        Raise InputError if it is malformed. Set ``held_up`` if it was, on its way here.
        """
        self.held_up = False
        if not self._in_parts:
            self.held_up = source.was_held_up(message, info, self._timeout)
            values: Any = source.read(message)
            return State(values, self._age(source, message, waited), "it")
        count = len(source.entries)
        surplus = []
        state = None
        triggers = source is self.sources[0]
        for each, about in self._backlog(source, message, info):
            try:
                values = source.read(each)
                if len(values) < count:
                    raise InputError(f"expected {count} numbers, found {len(values)}")
            except InputError as error:
                self._assembler.drop(source.entries)
                topic = "" if triggers else f"on {source.subscription.topic_name}, "
                raise InputError(f"{topic}{error}") from None
            if None in values and len(source.joints) < _MAX_JOINTS:
                source.joints.update(each.name)
            if any(value is not None for value in values):
                self.held_up |= source.was_held_up(each, about, self._timeout)
                time = now - self._age(source, each, waited)
                self._assembler.put(source.entries, values[:count], time)
                surplus = list(values[count:])  # What follows the state in an array.
                state = (triggers and self._assembler.take(now)) or state
        if not state:
            return None
        return State(state.values + surplus, state.age, self._described[state.oldest])

    def findings(self, *, starved: bool) -> list[Finding]:
        """Return what is wrong with the messages. ``starved`` is whether states are lacking."""
        found = []
        missing = self._assembler.missing() if starved and self._in_parts else []
        if missing:
            names = ", ".join(f'"{self._fields[i]}"' for i in missing)
            message = f"no message brings {names}"
            joints = sorted({name for source in self.sources for name in source.joints})
            if joints:
                message += f"; the joints heard are {joints}, so check state_fields"
            found.append(Finding(Level.WARN, "incomplete", message))
        for source in self.sources:
            if source.ahead > _AHEAD:
                message = (
                    f"stamps on {source.subscription.topic_name} are {source.ahead:.3g} s ahead, "
                    f"so ages go unchecked; {OTHER_CLOCK_ADVICE}"
                )
                found.append(Finding(Level.WARN, "stamps ahead", message))
        return found

    def _age(self, source: Source, message: Any, waited: float) -> float:
        if not (self._check_stamps and hasattr(message, "header")):
            return waited
        age = self._clock.age_of(message.header.stamp)
        source.ahead = -age
        return max(age, waited)

    def _backlog(self, source: Source, message: Any, info: Info) -> Iterator[tuple[Any, Info]]:
        """Yield the message and all that wait behind it, so that only the newest state is used."""
        yield message, info
        handle = source.subscription.handle
        for _ in range(_MAX_BACKLOG if source.adapter.shared else 0):
            with handle:
                taken = handle.take_message(source.adapter.message, False)
            if taken is None:
                return
            yield taken


def _source(text: str) -> Source:
    topic, _, kind = text.rpartition(":")
    if not topic:
        raise invalid(("sources",), f'expected TOPIC:TYPE, such as "imu:imu", found "{text}"')
    return Source(topic, ADAPTERS[choice(kind, ADAPTERS, ("sources",))])
