"""Scenario keys in words, for the axes and legends of a sweep's figures."""

_KEYS = {
    "agents": "number of agents",
    "agents.count": "number of agents",
    "agents.speed": "walking speed (m/s)",
    "anchors": "number of anchors",
    "anchors.count": "number of anchors",
    "anchors.fault_probability": "probability that an anchor is faulty",
    "detector.cooperate": "cooperation",
    "detector.fault_prior": "assumed probability of a fault",
    "detector.method": "method",
    "detector.schedule": "schedule",
    "detector.sigma": "assumed ranging noise (m)",
    "radio.access": "channel access",
    "radio.bitrate": "bit rate (bit/s)",
    "radio.hops": "most hops",
    "radio.llr_bits": "bits per LLR",
    "radio.reach": "radio reach (m)",
    "ranging.max_range": "ranging reach (m)",
    "ranging.sigma": "ranging noise (m)",
}
_WORDS = {"llr": "LLR", "rss": "RSS", "loss": "loss probability"}
_TIMES = ("latency", "jitter", "period", "window", "timeout", "expiry", "duration", "at")
_LENGTHS = ("offset", "sigma", "height")


def in_words(key: str, *, unit: bool = True) -> str:
    """`link.llr.latency` is "LLR latency (s)". Without the `unit`, values are shown as typed."""
    steps = key.split(".")
    if steps[0] == "link" and len(steps) > 2:
        steps = steps[1:]
    words = " ".join(_WORDS.get(step, step.replace("_", " ")) for step in steps)
    if steps[-1] in _TIMES:
        return f"{words} (s)" if unit else words
    return _KEYS.get(key, words + " (m)" * (steps[-1] in _LENGTHS))
