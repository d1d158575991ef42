"""The fleet and the studies as Prometheus metrics. The client library escapes users' text."""

from collections.abc import Iterator, Mapping

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

import nestopt

from studies import Studies

# Each is a field of nestopt.Status.
GAUGES = {
    "workers": "Replications that can run at once.",
    "busy": "Replications that are running.",
    "queued": "Replications that wait for a worker.",
}
COUNTERS = {
    "completed": "Replications that have been answered.",
    "errors": "Replications that have ended in an error.",
    "failed": "Workers that have been lost.",
    "busy_seconds": "Seconds for which workers have been busy.",
    "worker_seconds": "Seconds for which workers have been there.",
}


class FleetCollector(Collector):
    """Reads the numbers afresh at each scrape."""

    def __init__(self, simulators: Mapping[str, nestopt.Simulator], studies: Studies) -> None:
        self._simulators = simulators
        self._studies = studies

    def collect(self) -> Iterator[Metric]:
        statuses = {model: simulator.status for model, simulator in self._simulators.items()}
        for field, meaning in (GAUGES | COUNTERS).items():
            kind = GaugeMetricFamily if field in GAUGES else CounterMetricFamily
            metric = kind(f"nestopt_{field}", meaning, labels=["model"])
            for model, status in statuses.items():
                metric.add_metric([model], getattr(status, field))
            yield metric

        used = GaugeMetricFamily(
            "nestopt_study_replications",
            "Replications that a study has used.",
            labels=["study", "title", "state"],
        )
        for name, study in self._studies.by_name.items():
            record = study.record
            used.add_metric([name, record.order.title, record.state], study.replications)
        yield used
