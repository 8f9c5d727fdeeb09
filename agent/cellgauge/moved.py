"""Import paths of earlier releases. An old path gives the very module that stands at the new one.

A package takes its modules along, unless one has a row of its own.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "cellgauge.cli.app": "cellgauge.common.program",
    "cellgauge.cli.terminal": "cellgauge.common.console",
    "cellgauge.cli.views": "cellgauge.views.terminal",
    "cellgauge.cli.views.board": "cellgauge.views.terminal.live",
    "cellgauge.cli.views.fleet": "cellgauge.views.terminal.overview",
    "cellgauge.demo": "cellgauge.tools.demo",
    "cellgauge.demo.fleet": "cellgauge.tools.demo.batteries",
    "cellgauge.doctor": "cellgauge.tools.doctor",
    "cellgauge.export": "cellgauge.tools.export",
    "cellgauge.export.labels": "cellgauge.analysis.labels",
    "cellgauge.jit": "cellgauge.features.jit",
    "cellgauge.learn": "cellgauge.tools.learn",
    "cellgauge.live": "cellgauge.views.summary",
    "cellgauge.live.board": "cellgauge.views.summary.board",
    "cellgauge.live.tap": "cellgauge.mqtt.tap",
    "cellgauge.output": "cellgauge.common.output",
    "cellgauge.report": "cellgauge.tools.report",
    "cellgauge.report.charts": "cellgauge.views.html.charts",
    "cellgauge.report.drawing": "cellgauge.views.html.drawing",
    "cellgauge.report.page": "cellgauge.views.html.page",
    "cellgauge.service.addon": "cellgauge.service.hooks",
    "cellgauge.service.agent": "cellgauge.service.lifecycle",
    "cellgauge.service.client": "cellgauge.mqtt.client",
    "cellgauge.service.database": "cellgauge.store.database",
    "cellgauge.service.discovery": "cellgauge.service.addons.home_assistant",
    "cellgauge.service.embedded": "cellgauge.mqtt.embedded",
    "cellgauge.service.fast_client": "cellgauge.mqtt.connection",
    "cellgauge.service.folder": "cellgauge.store.folder",
    "cellgauge.service.journal": "cellgauge.store.journal",
    "cellgauge.service.link": "cellgauge.mqtt.link",
    "cellgauge.service.metrics": "cellgauge.service.addons.metrics",
    "cellgauge.service.reader": "cellgauge.store.reader",
    "cellgauge.service.replay": "cellgauge.tools.replay",
    "cellgauge.service.reporter": "cellgauge.service.status",
    "cellgauge.service.service": "cellgauge.service.loop",
    "cellgauge.service.store": "cellgauge.store.writer",
    "cellgauge.service.tally": "cellgauge.service.statistics",
    "cellgauge.service.topics": "cellgauge.mqtt.topics",
    "cellgauge.service.updates": "cellgauge.service.addons.updates",
    "cellgauge.service.waker": "cellgauge.mqtt.waker",
    "cellgauge.sources.cleaning": "cellgauge.features.cleaning",
    "cellgauge.sources.cleaning_clock": "cellgauge.features.cleaning_clock",
    "cellgauge.sources.logs.binary": "cellgauge.sources.logs.tables.binary",
    "cellgauge.sources.logs.clock": "cellgauge.sources.logs.timing.clock",
    "cellgauge.sources.logs.columns": "cellgauge.sources.logs.fields.columns",
    "cellgauge.sources.logs.containers": "cellgauge.sources.logs.tables.containers",
    "cellgauge.sources.logs.delimited": "cellgauge.sources.logs.tables.delimited",
    "cellgauge.sources.logs.headings": "cellgauge.sources.logs.fields.headings",
    "cellgauge.sources.logs.layout": "cellgauge.sources.logs.fields.layout",
    "cellgauge.sources.logs.numbers": "cellgauge.sources.logs.fields.numbers",
    "cellgauge.sources.logs.sign": "cellgauge.sources.logs.direction.sign",
    "cellgauge.sources.logs.table": "cellgauge.sources.logs.tables.table",
    "cellgauge.sources.logs.text": "cellgauge.sources.logs.tables.text",
    "cellgauge.sources.logs.times": "cellgauge.sources.logs.timing.times",
    "cellgauge.sources.logs.timescale": "cellgauge.sources.logs.timing.timescale",
    "cellgauge.sources.logs.vendors": "cellgauge.sources.logs.fields.vendors",
    "cellgauge.summary": "cellgauge.views.summary",
    "cellgauge.summary.fleet": "cellgauge.views.summary.ranking",
    "cellgauge.summary.words": "cellgauge.views.words",
    "cellgauge.text": "cellgauge.common.text",
    "cellgauge_trainer.bundle_writer": "cellgauge_trainer.bundle.writer",
    "cellgauge_trainer.capacity.segments.study": "cellgauge_trainer.studies.segments",
    "cellgauge_trainer.capacity.tail.study": "cellgauge_trainer.studies.tail",
    "cellgauge_trainer.datasets": "cellgauge_trainer.data.datasets",
    "cellgauge_trainer.duty": "cellgauge_trainer.data.duty",
    "cellgauge_trainer.export": "cellgauge_trainer.bundle.export",
    "cellgauge_trainer.grade.study": "cellgauge_trainer.studies.graders",
    "cellgauge_trainer.life_data": "cellgauge_trainer.data.life_data",
    "cellgauge_trainer.simulated": "cellgauge_trainer.data.simulated",
    "cellgauge_trainer.trajectory.cross_validation": "cellgauge_trainer.studies.forecast_folds",
    "cellgauge_trainer.trajectory.nine_steps": "cellgauge_trainer.data.nine_steps",
    "cellgauge_trainer.trajectory.practice": "cellgauge_trainer.trajectory.history_examples",
    "cellgauge_trainer.trajectory.service_runs": "cellgauge_trainer.studies.service_lives",
    "cellgauge_trainer.trajectory.step_study": "cellgauge_trainer.studies.steps",
    "cellgauge_trainer.trajectory.temperatures": "cellgauge_trainer.studies.temperatures",
}


def new_path(name: str) -> str | None:
    old = name
    while old and old not in MOVED:
        old = old.rpartition(".")[0]
    return MOVED[old] + name.removeprefix(old) if old else None


class Forwarder:
    """A finder and loader for `sys.meta_path`. It must come first, or a module would load twice."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if new_path(name) else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Python makes a blank one, which `exec_module` replaces."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(new_path(module.__name__) or "")
