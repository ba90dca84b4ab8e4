"""An import-linter contract that forbids import cycles between modules.

import-linter's own `acyclic_siblings` does a different job. It misses a cycle between a package's
`__init__.py` and a module in that package. It also rejects two folders that use each other, even if
their modules form no cycle.

Imports inside functions and under `TYPE_CHECKING` count like any other.
"""

from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any

from grimp import ImportGraph
from importlinter import Contract, ContractCheck, output


class NoImportCycles(Contract):
    def check(self, graph: ImportGraph, verbose: bool, **_: Any) -> ContractCheck:
        imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
        try:
            TopologicalSorter(imports).prepare()
        except CycleError as error:
            return ContractCheck(kept=False, metadata={"cycle": error.args[1][::-1]})
        return ContractCheck(kept=True)

    def render_broken_contract(self, check: ContractCheck) -> None:
        for importer, imported in pairwise(check.metadata["cycle"]):
            output.print_error(f"{importer} imports {imported}")
