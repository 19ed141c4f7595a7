"""The package stays one that can be read from the bottom up."""

import grimp
import networkx as nx


def test_no_module_imports_itself_by_way_of_others():
    modules = grimp.build_graph("gnnpr", exclude_type_checking_imports=True, cache_dir=None)
    imports = [(name, other) for name in modules.modules for other in modules.find_modules_directly_imported_by(name)]
    assert ("gnnpr.scoring", "gnnpr.model.result") in imports
    assert [group for group in nx.strongly_connected_components(nx.DiGraph(imports)) if len(group) > 1] == []
