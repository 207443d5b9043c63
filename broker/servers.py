"""Serving as the broker of a local run, on 127.0.0.1: Mosquitto, or the embedded amqtt."""

import asyncio
import logging
import os
import shutil
import socket
import subprocess
import tempfile
import warnings
from pathlib import Path
from typing import Literal

from ..protocol.errors import InputError, RunError

LOOPBACK = "127.0.0.1"
BrokerKind = Literal["embedded", "mosquitto"]


def find_mosquitto() -> str | None:
    """Debian and Homebrew put it in an sbin folder, which a user's PATH often lacks."""
    extra = ("/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin")
    return shutil.which("mosquitto") or shutil.which("mosquitto", path=os.pathsep.join(extra))


def choose_broker(choice: str) -> BrokerKind:
    if choice == "auto":
        return "mosquitto" if shutil.which("mosquitto") else "embedded"
    if choice == "mosquitto" and not find_mosquitto():
        raise InputError("Mosquitto is not installed; install it, or use --broker embedded")
    if choice not in ("embedded", "mosquitto"):
        raise InputError("--broker must be auto, embedded, mosquitto or mqtt[s]://HOST:PORT")
    return choice


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return probe.getsockname()[1]


def mosquitto_settings(port: int) -> str:
    settings = Path(__file__).with_name("mosquitto.conf").read_text()
    return settings.replace("listener 1883", f"listener {port} {LOOPBACK}")


async def serve(kind: BrokerKind, port: int) -> None:
    """Be the broker until cancelled."""
    await (_mosquitto(port) if kind == "mosquitto" else _amqtt(port))


async def _mosquitto(port: int) -> None:
    with tempfile.TemporaryDirectory(prefix="anchorwatch-") as folder:
        settings = Path(folder, "mosquitto.conf")
        settings.write_text(mosquitto_settings(port))
        with Path(folder, "log").open("w+") as log:
            # Not the loop's subprocess, which would lift the mask that keeps Ctrl-C from it.
            command = [find_mosquitto() or "mosquitto", "-c", settings]
            with subprocess.Popen(command, stdout=log, stderr=log) as process:
                try:
                    code = await asyncio.to_thread(process.wait)
                finally:
                    process.kill()  # it holds nothing worth saving
            log.seek(0)
            raise RunError(f"Mosquitto ended with code {code}. {log.read()[-300:].strip()}")


async def _amqtt(port: int) -> None:
    warnings.simplefilter("ignore")
    logging.disable(logging.CRITICAL)  # it logs a traceback for every client that goes away
    from amqtt.broker import Broker

    broker = Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"{LOOPBACK}:{port}"}},
            "plugins": {
                "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
            },
        }
    )
    await broker.start()
    await asyncio.Event().wait()  # no orderly shutdown: that can hang, and the process is ending
