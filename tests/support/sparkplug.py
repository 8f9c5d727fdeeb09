"""An edge node whose payloads are made by pysparkplug, with its copy of Eclipse Tahu's schema."""

import pytest

psp = pytest.importorskip("pysparkplug", reason="`make test` installs it")
START_S = 1_790_000_000


def metric(name, value, datatype="DOUBLE", alias=None, time_s=None, **flags):
    timestamp = None if time_s is None else round(1000 * (START_S + time_s))
    return psp.Metric(timestamp, name, psp.DataType[datatype], value=value, alias=alias, **flags)


class EdgeNode:
    """Publishes to a `Bench`. Times count from START_S, and the bench's clock follows them."""

    def __init__(self, bench, node="gw01", device="pack7"):
        self.bench, self.node, self.device = bench, node, device
        self.seq, self.aliases, self.datatypes = -1, {}, {}

    def birth(self, time_s, values, bd_seq=0, datatype="DOUBLE"):
        self.seq = -1
        self.send("NBIRTH", time_s, [metric("bdSeq", bd_seq, "INT64")])
        self.aliases = {name: alias for alias, name in enumerate(values)}
        self.datatypes = dict.fromkeys(values, datatype)
        metrics = [metric(name, v, datatype, self.aliases[name]) for name, v in values.items()]
        self.send("DBIRTH", time_s, metrics)

    def data(self, time_s, **values):
        self.send("DDATA", time_s, self.by_alias(time_s, values))

    def history(self, time_s, changes):
        metrics = [self.by_alias(at_s, values, is_historical=True) for at_s, values in changes]
        self.send("DDATA", time_s, [each for part in metrics for each in part])

    def death(self, bd_seq=0):
        will = psp.NDeath(timestamp=None, bd_seq_metric=metric("bdSeq", bd_seq, "INT64"))
        self.bench.send(f"spBv1.0/site1/NDEATH/{self.node}", will.encode(include_dtypes=True))

    def by_alias(self, time_s, values, **flags):
        return [
            metric(None, value, self.datatypes[name], self.aliases[name], time_s, **flags)
            for name, value in values.items()
        ]

    def send(self, kind, time_s, metrics, retained=False):
        self.wait_until(time_s)
        self.seq = (self.seq + 1) % 256
        payload = psp.DData(round(1000 * (START_S + time_s)), self.seq, tuple(metrics))
        self.last = self.topic(kind), payload.encode(include_dtypes="BIRTH" in kind)
        self.bench.send(*self.last, retained)

    def topic(self, kind):
        return f"spBv1.0/site1/{kind}/{self.node}" + (f"/{self.device}" if kind[0] == "D" else "")

    def wait_until(self, time_s):
        self.bench.wait(int(1000 + time_s - self.bench.now_s))

    @property
    def readings(self):
        return [(round(time_s - START_S, 3), *rest) for time_s, *rest in self.bench.readings]
