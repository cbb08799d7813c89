"""The paper's decoder in NumPy, a whole population at a time, as a pymoo user would want it."""

import numpy as np

from experiments.plain_loop import System


def fitness(keys: np.ndarray, s: System) -> np.ndarray:
    """The fitness of each row of keys. Arrays are [individuals, units in descending key order]."""
    order = np.argsort(-keys, axis=1, kind="stable")
    share = np.take_along_axis(keys, order, 1) / keys.sum(axis=1, keepdims=True)
    u = s._replace(**{name: getattr(s, name)[order] for name in s._fields[3:-4]})
    stop_level = np.minimum(u.stop_limit, u.p_min + u.ramp_down) + 1e-6 * (u.p_max - u.p_min)

    def limits(was_on: np.ndarray, before: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        high = np.where(was_on, np.minimum(u.p_max, before + u.ramp_up), u.start_limit)
        return np.maximum(u.p_min, before - u.ramp_down), high

    def plan(load: float, was_on: np.ndarray, before: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        low, high = limits(was_on, before)
        y = max(load, 0) * share
        y = np.where(y >= s.chi * u.p_min, np.clip(y, u.p_min, u.p_max), 0)
        on = ((y > 0) & (y >= s.chi * low)) | (before > stop_level) | u.must_run
        return on, on * np.clip(y, low, high)

    def moved(
        power: np.ndarray, low: np.ndarray, high: np.ndarray, change: np.ndarray
    ) -> np.ndarray:
        room = np.maximum(np.where(change > 0, high - power, power - low), 0)
        sums = room.cumsum(axis=1)
        ahead = np.where((change > 0) == s.swapped, sums - room, sums[:, -1:] - sums)
        return power + np.sign(change) * np.clip(np.abs(change) - ahead, 0, room)

    def whole(x: np.ndarray) -> np.ndarray:
        return x.sum(axis=1, keepdims=True)

    was_on, before, hours, total = (
        u.initial_on,
        u.initial_power,
        u.initial_hours,
        np.zeros((len(keys), 1)),
    )
    next_on, next_power = plan(s.load[0], was_on, before)
    for t, (load, reserve) in enumerate(zip(s.load, s.reserve)):
        low, high = limits(was_on, before)
        on, power, ceiling = next_on, next_on * np.clip(next_power, low, high), high
        if t + 1 < len(s.load):
            next_on, next_power = plan(s.load[t + 1], on, power)
            ceiling = np.where(next_on, high, np.minimum(high, u.stop_limit))
            following = np.maximum(next_power, u.p_min)
            high = np.minimum(ceiling, following + u.ramp_down)
            low = np.minimum(np.maximum(low, following - u.ramp_up), high)
        power = moved(power, on * low, on * high, load - whole(power))
        lack, added = load - whole(power), (~on * ceiling).cumsum(axis=1) - ceiling
        starts = ~on & (added < np.maximum(load + reserve - whole(on * ceiling), lack) - 1e-6)
        on, power = on | starts, np.where(starts, np.clip(lack - added, low, high), power)
        most = np.minimum(s.most[t], whole(on * ceiling) - reserve)
        power = moved(power, on * low, power, np.minimum(np.maximum(most, load) - whole(power), 0))
        total += s.mw_fine * (
            np.maximum(load - whole(power), 0) + np.maximum(whole(power) - most, 0)
        )
        start = u.start_cost[..., 0]
        for k in range(1, u.start_lag.shape[-1]):
            start = np.where(hours >= u.start_lag[..., k], u.start_cost[..., k], start)
        early = np.maximum(np.where(on, u.min_down, u.min_up) - hours, 0)
        switching = (on != was_on) * (np.where(on, start, u.shutdown_cost) + s.hour_fine * early)
        total += whole(on * ((u.a * power + u.b) * power + u.c) + switching)
        was_on, before, hours = on, power, np.where(on == was_on, hours + 1, 1)
    return total[:, 0]
