"""What each asset of a draw could do, as known at a moment. It is worked out from the draw alone."""

import numpy as np

from forebay.portfolio import Battery, Plant


def ways(market):
    return 2 if market == "fcr" else 1


class Known:
    """By the news that was entered before step `before` began. Each array has a value for each of `steps`."""

    def __init__(self, draw, before, steps):
        self.spec, self.steps = draw.case.portfolio, np.array(steps)
        self._news = [each for each in draw.news if each.made < before]

    def _values(self, asset, key, own):
        values = np.full(len(self.steps), float(own))
        for news in self._news:
            if (news.asset, news.key) == (asset.name, key):
                values[(self.steps >= news.first) & (self.steps < news.stop)] = news.value
        return values

    def rating(self, asset, key):
        return self._values(asset, f"rating:{key}", getattr(asset, key, 0))

    def share(self, asset):
        return (1 - self._values(asset, "out", 0)) * self._values(asset, "retired", 1)

    def limit(self, plant, kind):
        own = getattr(plant, kind)
        return (np.maximum if "_min_" in kind else np.minimum)(self._values(plant, kind, own), own)

    def flow_max_m3s(self, plant):
        return np.minimum(plant.flow_max_m3s * self.share(plant), self.limit(plant, "flow_max_m3s"))

    def flow_min_m3s(self, plant):
        return np.minimum(self.limit(plant, "flow_min_m3s"), self.flow_max_m3s(plant))

    def mw_per_m3s(self, plant):
        return self.rating(plant, "power_max_mw") / plant.flow_max_m3s

    def most_mw(self, asset):
        if isinstance(asset, Plant):
            return self.flow_max_m3s(asset) * self.mw_per_m3s(asset)
        return self.rating(asset, "power_mw" if isinstance(asset, Battery) else "capacity_mw") * self.share(asset)

    def least_mw(self, asset):
        """Negative where it can draw power."""
        if isinstance(asset, Plant):
            pump_mw = asset.pump.power_max_mw * self.share(asset) if asset.pump else 0
            return self.flow_min_m3s(asset) * self.mw_per_m3s(asset) - pump_mw
        return -self.most_mw(asset) * isinstance(asset, Battery)

    def reserve_mw(self, market):
        """The most that all assets could hold of one reserve, if they held no other."""
        total_mw = np.zeros(len(self.steps))
        for asset in self.spec.holders:
            least_mw = self.least_mw(asset) if isinstance(asset, Battery) else self.least_mw(asset).clip(0)
            span_mw = (self.most_mw(asset) - least_mw) / ways(market)
            total_mw += np.minimum(self.rating(asset, f"{market.partition('_')[0]}_max_mw"), span_mw)
        return total_mw

    def room_mw(self, markets):
        """The most that these reserves together could take, up and down. A unit that holds any is running."""
        total_mw = np.zeros(len(self.steps))
        for asset in self.spec.holders:
            least_mw = self.least_mw(asset)
            if isinstance(asset, Plant):
                unit_m3s = getattr(asset.units, "flow_min_m3s", 0)
                least_mw = np.maximum(least_mw, unit_m3s * self.mw_per_m3s(asset))
            qualified_mw = sum(ways(m) * self.rating(asset, f"{m.partition('_')[0]}_max_mw") for m in markets)
            total_mw += np.minimum(qualified_mw, (self.most_mw(asset) - least_mw).clip(0))
        return total_mw
