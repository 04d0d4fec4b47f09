"""Small random scenarios that mix all the features, with every jump on a reported time."""

import math

import numpy as np

from lossq import model as m

HORIZON, STEP = 6, 0.5


def mixed_scenario(seed, early=0.0):
    """The scenario of a seed. With `early`, each jump and appointment comes that much sooner."""
    return _Draw(seed, early).scenario()


class _Draw:
    def __init__(self, seed, early):
        self.rng, self.early = np.random.default_rng(seed), early
        # Half have only what most approximations cover.
        self.unusual = self.chance(0.5)

    def chance(self, probability):
        return self.rng.random() < probability

    def rarely(self, probability):
        return self.chance(probability) and self.unusual

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def number(self, low, high):
        return round(math.exp(self.rng.uniform(math.log(low), math.log(high))), 2)

    def jumps(self):
        """Two times, of which the second may be the horizon."""
        steps = self.rng.choice(np.arange(1, HORIZON / STEP + 1), 2, replace=False)
        return [STEP * step - self.early for step in sorted(steps.tolist())]

    def steps(self, *values):
        return m.Steps([0, *self.jumps()], self.rng.permutation(values).tolist())

    def scenario(self):
        pools = {name: self.pool() for name in "pq"[: self.pick(1, 1, 2)]}
        names = "abc"[: self.pick(1, 1, 2, 2, 3)]
        classes = {name: self.customers(name, names, pools) for name in names}
        return m.Scenario(pools=pools, classes=classes, horizon=HORIZON, step=STEP)

    def pool(self):
        servers = self.pick(1, 2, 3, 4, 6)
        if self.chance(0.2):
            servers = self.steps(servers, servers + 1, servers // 2)
        return m.Pool(servers, self.pick(1, 2, math.inf) if self.rarely(0.2) else 0)

    def duration(self, mean):
        if self.rarely(0.15):
            return self.pick(m.Lognormal(mean, 1), m.Deterministic(mean))
        return self.pick(
            m.Exponential(mean), m.Exponential(mean), m.Erlang(mean, 3), m.Hyperexponential(mean, 4)
        )

    def service(self):
        mean = self.number(0.3, 4)
        if self.chance(0.12):
            return m.VaryingExponential(self.steps(1 / mean, 3 / mean, self.pick(0, 0.3 / mean)))
        if self.chance(0.12):
            stays = [self.duration(mean), m.Exponential(self.number(0.2, 10))]
            return m.ByArrival([0, self.jumps()[0]], stays)
        return self.duration(mean)

    def arrivals(self):
        rate = self.number(0.3, 4)
        if self.chance(0.15):
            return m.Scheduled(self.jumps(), self.pick(1, 3), attendance=self.pick(1, 0.7))
        if self.rarely(0.15):
            return m.Renewal(m.Erlang(1 / rate, 2))
        return self.pick(
            rate, m.Sinusoid(rate, 0.8 * rate, 4), *[self.steps(rate, 0, rate / 3)] * 2
        )

    def customers(self, name, names, pools):
        pool = self.pick(*pools)
        keys = {"service": self.service(), "needs": {pool: 1}}
        queues = any(other.waiting for other in pools.values())
        if self.chance(0.12) and pools[pool].max_servers > 1:
            keys["needs"] = {pool: 2}
        elif self.chance(0.15) and not queues:
            keys["needs"] = dict.fromkeys(pools, 1)
        if name == names[0] or self.chance(0.75):
            keys["arrivals"] = self.arrivals()
        if self.chance(0.4):
            keys["next"] = {self.pick(*names): self.number(0.2, 0.9)}
        if self.chance(0.1) and pools[pool].max_servers > 2:
            keys["keep_free"] = {pool: 1}
        if name == names[0] and self.chance(0.25):
            fit = (pools[p].capacity(0.0) // n for p, n in keys["needs"].items())
            keys["initial"] = int(min(fit))
        if name != names[-1] and self.rarely(0.4):
            keys["overflow"] = {names[-1]: self.pick(1, 0.5)}
        if "arrivals" in keys and self.rarely(0.25):
            keys["retry"] = m.Retry(self.pick(0.3, 0.7), self.duration(self.number(0.2, 1)))
        if isinstance(keys.get("arrivals"), float | m.Rate):
            if self.rarely(0.12):
                keys["batch"] = m.Empirical([1, 2, 3])
            elif self.rarely(0.12):
                keys["busyness"] = m.Busyness(0.2, 3)
        return m.CustomerClass(**keys)
