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
from importlinter import Contract, ContractCheck, fields, output


class NoImportCycles(Contract):
    """`allowed_among` lists the modules that may form a cycle among themselves."""

    allowed_among = fields.SetField(subfield=fields.StringField(), required=False)

    def check(self, graph: ImportGraph, verbose: bool, **_: Any) -> ContractCheck:
        allowed: set[str] = self.allowed_among or set()  # type: ignore[assignment]
        if unknown := allowed - graph.modules:
            raise ValueError(f"allowed_among names modules that do not exist: {sorted(unknown)}")
        # The allowed modules count as one, so a cycle that also takes in another module is found.
        node = dict.fromkeys(allowed, "(a module of allowed_among)")
        sorter = TopologicalSorter[str]()
        for importer in sorted(graph.modules):
            for imported in sorted(graph.find_modules_directly_imported_by(importer)):
                if not {importer, imported} <= allowed:
                    sorter.add(node.get(imported, imported), node.get(importer, importer))
        try:
            sorter.prepare()
        except CycleError as error:
            return ContractCheck(kept=False, metadata={"cycle": error.args[1]})
        return ContractCheck(kept=True)

    def render_broken_contract(self, check: ContractCheck) -> None:
        for importer, imported in pairwise(check.metadata["cycle"]):
            output.print_error(f"{importer} imports {imported}")
