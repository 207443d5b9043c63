"""One MQTT connection that mends itself: it reconnects with back-off and subscribes again."""

import asyncio
import contextlib
import secrets
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any, Self

import aiomqtt
import structlog
from aiomqtt.exceptions import MqttConnectError

from ..protocol.errors import RunError
from ..protocol.packets import BadPacketError, Packet, decode, qos
from .address import Address
from .client import Client

log = structlog.get_logger()

_BACK_OFF = (0.05, 1.0)  # the first wait, and the longest
_MOST_STREAMS = 100_000


class Connection:
    """An async context manager. Only checked packets come out of it; the rest are counted."""

    def __init__(
        self,
        address: Address,
        topics: Iterable[str],
        on_packet: Callable[[str, Packet, int], None],
        *,
        will: tuple[str, Packet] | None = None,
    ) -> None:
        """`on_packet` gets the run, the packet and its size. `will` is a run and a packet."""
        self.address = address
        self._topics = dict.fromkeys(topics)
        self._on_packet = on_packet
        self._will = aiomqtt.Will(will[1].topic(will[0]), will[1].encode(), 1) if will else None
        self._client: Client | None = None
        self._identifier = f"aw{secrets.token_hex(8)}"
        self._streams: dict[str, tuple[int, int]] = {}
        self._trouble = ""
        self._fatal: Exception | None = None
        self.dropped: Counter[str] = Counter()

    @property
    def connected(self) -> bool:
        return self._client is not None

    async def __aenter__(self) -> Self:
        self._task = asyncio.create_task(self._stay_connected(), name="mqtt")
        return self

    async def __aexit__(self, *_: object) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(1):
                while self._client and not self._client.all_sent():
                    await asyncio.sleep(0.002)
        while not self._task.done():  # aiomqtt's wait_for can swallow one cancellation
            self._task.cancel()
            await asyncio.wait([self._task], timeout=0.5)

    def check(self) -> None:
        """Raise what cannot be mended by trying again, and whatever `on_packet` raised."""
        if self._fatal:
            raise self._fatal

    async def established(self, patience: float) -> None:
        """Wait to be connected, giving up on a failed attempt after `patience` seconds."""
        deadline = asyncio.get_running_loop().time() + patience
        while not self.connected:
            self.check()
            if self._trouble and asyncio.get_running_loop().time() > deadline:
                raise RunError(f"cannot reach the broker at {self.address}: {self._trouble}")
            await asyncio.sleep(0.005)

    async def subscribe(self, topics: Iterable[str]) -> None:
        """Add topics. They must not overlap: amqtt would deliver once for each."""
        new = [topic for topic in topics if topic not in self._topics]
        self._topics |= dict.fromkeys(new)
        if new and self._client:
            with contextlib.suppress(aiomqtt.MqttError):  # reconnecting subscribes to all
                await self._client.subscribe([(topic, qos(topic)) for topic in new])

    def publish(self, run: str, packet: Packet) -> None:
        """Send now, or not at all: a receiver counts the gap as transport loss."""
        if self._client:
            topic = packet.topic(run)
            self._client.send(topic, packet.encode(), qos(topic))

    async def _stay_connected(self) -> None:
        wait, was_connected = _BACK_OFF[0], False
        while True:
            try:
                async with Client(
                    self.address, self._identifier, self._will, self._arrive
                ) as client:
                    subscribed: set[str] = set()
                    while new := [t for t in self._topics if t not in subscribed]:
                        await client.subscribe([(topic, qos(topic)) for topic in new])
                        subscribed.update(new)
                    if was_connected:
                        log.info("reconnected", broker=str(self.address))
                    self._client, self._trouble = client, ""
                    wait, was_connected = _BACK_OFF[0], True
                    await client.lost()
            except aiomqtt.MqttError as error:
                if self._client:
                    log.warning("lost the broker; reconnecting", broker=str(self.address))
                self._trouble = str(error)
                if not was_connected and (cause := _refusal(error)):
                    self._fatal = RunError(f"the broker at {self.address} {cause}")
                    return
            finally:
                self._client = None
            await asyncio.sleep(wait)
            wait = min(2 * wait, _BACK_OFF[1])

    def _arrive(self, message: Any) -> None:
        if message.retain:  # nobody in this run sent it
            self.dropped["retained"] += 1
            return
        try:
            topic, payload = message.topic, message.payload
            run, packet = decode(topic, payload)
            self._count_gap(topic, packet)
            self._on_packet(run, packet, len(payload))
        except BadPacketError as error:
            self.dropped[error.cause] += 1
        except UnicodeDecodeError:
            self.dropped["malformed"] += 1
        except Exception as error:  # paho would take it for a broken link and carry on
            self._fatal = self._fatal or error

    def _count_gap(self, topic: str, packet: Packet) -> None:
        if packet.body.kind in ("run", "query", "presence"):  # heartbeats are meant to be missed
            return
        incarnation, seq = self._streams.get(topic, (-1, 0))
        if (packet.incarnation, packet.seq) <= (incarnation, seq):
            return
        if packet.incarnation == incarnation:
            self.dropped["transport"] += min(packet.seq - seq - 1, 10**6)
        elif len(self._streams) >= _MOST_STREAMS:
            self._streams.clear()
        self._streams[topic] = (packet.incarnation, packet.seq)


def _refusal(error: aiomqtt.MqttError) -> str | None:
    if isinstance(error, MqttConnectError) and "unavailable" not in str(error):
        return (
            f"refused the connection ({error}); check the user and the password, "
            "which can be given in ANCHORWATCH_BROKER_PASSWORD"
        )
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        return f"has a certificate that is not trusted ({error}); see ANCHORWATCH_BROKER_CA"
    return None
