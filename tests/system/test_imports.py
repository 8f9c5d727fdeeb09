"""`make lint` checks the layers. This also follows imports between a package and its modules."""

from graphlib import TopologicalSorter

import grimp


def test_no_module_imports_itself_by_any_detour():
    graph = grimp.build_graph("cellgauge", "cellgauge_trainer", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert set(TopologicalSorter(imports).static_order()) == graph.modules
