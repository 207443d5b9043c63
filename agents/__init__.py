"""The agent node: ranging, the peer table, schedules and lying behaviours."""

__all__: list[str] = []
