"""From hot and cold start costs to the model's list of (lag, cost)."""

COLD_START_RULES = ("literature", "paper")


def hot_and_cold(
    min_down: float, hot: float, cold: float, cold_start_hours: float, rule: str
) -> list[tuple[float, float]]:
    """A unit's two start categories.

    In the literature a start is cold after more than `min_down + cold_start_hours` hours off.
    The paper's eq. 2, read literally, leaves out `min_down`.
    """
    lag = cold_start_hours + 1 + (min_down if rule == "literature" else 0)
    if lag <= min_down:
        return [(min_down, cold), (min_down, cold)]
    return [(min_down, hot), (lag, cold)]
