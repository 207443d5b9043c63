"""A fault of your own. In a scenario beside this file: `fault: {kind: my_fault:Scaled}`."""

from anchorwatch.anchors import Fault, Measurement


class Scaled(Fault):
    """A wrong clock rate: every range is off in proportion to its length."""

    factor: float = 1.3

    def report(self, measurement: Measurement) -> float:
        return self.factor * measurement.value
