"""An agent that needs only an MQTT client and docs/protocol.md.

anchorwatch run demo --set agents.T4.external=true
python examples/outside_agent.py 127.0.0.1 PORT T4
"""

import asyncio
import json
import math
import sys
import time
from collections import Counter

import aiomqtt

SIGMA, MAX_RANGE = 0.5, 200.0  # metres


def locate(heard: dict, x: float, y: float) -> tuple[float, float, dict]:
    """A robust fit from (x, y), and each anchor's log-likelihood ratio at the result."""
    for _ in range(300):
        for (ax, ay, _), measured in heard.values():
            distance = math.hypot(x - ax, y - ay) or 1e-9
            pull = 0.1 * max(-SIGMA, min(SIGMA, measured - distance)) / distance
            x, y = x + pull * (x - ax), y + pull * (y - ay)
    odds = math.log(SIGMA * math.sqrt(2 * math.pi) / MAX_RANGE)
    misfit = {
        name: (r - math.dist((x, y), place[:2])) / SIGMA for name, (place, r) in heard.items()
    }
    return x, y, {name: min(odds + m * m / 2, 10.0) for name, m in misfit.items()}


async def main(host: str, port: str, me: str) -> None:
    incarnation, counts, heard, x, y = int(time.time() * 1000), Counter(), {}, 25.0, 25.0
    run, state, epoch = None, None, -1

    async def send(kind: str, **body: object) -> None:
        packet = {"v": 1, "sender": me, "incarnation": incarnation, "seq": counts[kind]}
        packet |= {"time": time.time() - state["started"], "body": {"kind": kind, **body}}
        counts[kind] += 1
        await client.publish(f"anchorwatch/{run}/{kind}/{me}/all", json.dumps(packet))

    async def listen() -> None:
        nonlocal run, state
        await client.subscribe("anchorwatch/+/run/recorder/all")
        await client.subscribe(f"anchorwatch/+/reply/+/{me}")
        async for message in client.messages:
            packet, source = json.loads(message.payload), message.topic.value.split("/")[1]
            body = packet["body"]
            if body["kind"] == "run" and (source == run or (not run and me in body["absent"])):
                run, state = source, body
            elif body["kind"] == "reply" and source == run and body["epoch"] == epoch:
                flight = body["reply_received"] - body["poll_sent"]
                flight -= body["reply_sent"] - body["poll_received"]
                heard[packet["sender"]] = body["position"], flight * 299_792_458e-12 / 2

    async with aiomqtt.Client(host, int(port)) as client:
        listener = asyncio.create_task(listen())
        while not listener.done() and not (state and state["phase"] == "ended"):
            if state and state["started"] and (now := time.time() - state["started"]) > 0:
                if len(heard) >= 3:
                    x, y, llr = locate(heard, x, y)
                    await send("llr", llr=llr, revision=epoch)
                    await send("estimate", epoch=epoch, position=[x, y, 0], llr=llr)
                epoch, heard = epoch + 1, {}
                await send("presence")
                await send("poll", epoch=epoch, measured_at=now, poll_sent=round(now * 1e12))
            await asyncio.sleep(state["period"] if state else 0.1)
        listener.cancel()


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
