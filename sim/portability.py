"""Reads a Verilog file with slang, for what gives other words in another tool though one simulation passes."""

import re
from collections import defaultdict
from collections.abc import Iterator
from importlib import util
from itertools import combinations
from typing import Any

from vldpd.model.errors import CheckError
from vldpd.model.programs import UnavailableError

# slang's warnings of a value that is X or Z.
_UNKNOWN_VALUES = (
    *("IndexOOB", "RangeOOB", "RangeWidthOOB"),
    *("UndrivenNet", "UndrivenPort", "UnassignedVariable"),
    *("EmptyInputPortConn", "UnconnectedInputPort"),
)
_FOR_SOME_TOOLS = re.compile(r"^[^/\n]*(`ifn?def +\w+)|(?://|/\*)\s*(\w+\s+translate_off)", re.MULTILINE)


def check_portability(text: str, name: str) -> list[str]:
    """Raises CheckError at the first such construct in the module `name`, or below it.

    Gives the places at which a bit may be X, other than in memories. Only a simulation can tell if they matter.
    """
    if util.find_spec("pyslang") is None:
        raise UnavailableError(
            "pyslang is not installed; run `pip install pyslang`, which here needs a C++ compiler"
        )
    reading = _Reading(text, name)
    if found := _FOR_SOME_TOOLS.search(text):
        line = text.count("\n", 0, found.end()) + 1
        reading.faults.append((line, f"{(found[1] or found[2]).strip()} hides code from some tools"))
    if reading.faults:
        line, fault = min(reading.faults)
        raise CheckError(f"its meaning depends on the tool (line {line}: {fault})")
    return [f"line {line}: {what}" for line, what in sorted(set(reading.unknowns))]


class _Reading:
    """`faults` and `unknowns` hold a line's number and a description."""

    def __init__(self, text: str, name: str) -> None:
        import pyslang
        from pyslang import analysis, ast, syntax

        self._ast = ast
        self.faults: list[tuple[int, str]] = []
        self.unknowns: list[tuple[int, str]] = []
        self._sources = pyslang.SourceManager()
        self._messages = pyslang.DiagnosticEngine(self._sources)
        self._assigned: dict[Any, list[Any]] = defaultdict(list)  # what clocked blocks give each variable

        options = ast.CompilationOptions()
        options.topModules = {name}
        options.defaultTimeScale = pyslang.TimeScale()
        compilation = ast.Compilation(pyslang.Bag([options]))
        compilation.addSyntaxTree(syntax.SyntaxTree.fromText(text, self._sources))
        diagnostics = list(compilation.getAllDiagnostics())
        if error := next((each for each in diagnostics if each.isError()), None):
            if error.code == pyslang.Diags.UnknownModule:
                raise CheckError(f"it uses the module {error.args[0]}, and does not define it")
            place = f"line {line}: " if (line := self._line(error.location)) else ""
            raise CheckError(f"it does not compile ({place}{self._messages.formatMessage(error)})")

        compilation.freeze()
        wanted = analysis.AnalysisOptions()
        wanted.flags = analysis.AnalysisFlags.CheckUnused
        self._analysis = analysis.AnalysisManager(wanted)
        self._analysis.analyze(compilation)
        compilation.unfreeze()
        codes = [getattr(pyslang.Diags, each) for each in _UNKNOWN_VALUES]
        for each in (*diagnostics, *self._analysis.getDiagnostics()):
            if each.code in codes:
                self.faults.append((self._line(each.location), self._messages.formatMessage(each)))

        signals: list[Any] = []
        ports: list[Any] = []
        handlers = {
            ast.SymbolKind.ProceduralBlock: self._block,
            ast.SymbolKind.Variable: signals.append,
            ast.SymbolKind.Net: signals.append,
            ast.SymbolKind.Port: ports.append,
            ast.ExpressionKind.ElementSelect: self._element,
            ast.ExpressionKind.RangeSelect: self._part,
            ast.ExpressionKind.IntegerLiteral: self._literal,
        }
        compilation.getRoot().visit(lookup_table=handlers)
        set_at_ports = {port.internalSymbol for port in ports if port.initializer is not None}
        for signal in signals:
            self._drivers(signal, signal in set_at_ports or signal.initializer is not None)

    def _line(self, location: Any) -> int:
        return int(self._sources.getLineNumber(self._sources.getFullyOriginalLoc(location)))

    def _fault(self, node: Any, fault: str) -> None:
        self.faults.append((self._line(node.sourceRange.start), fault))

    def _found(self, node: Any, kind: Any) -> list[Any]:
        found: list[Any] = []
        node.visit(lookup_table={kind: found.append})
        return found

    def _block(self, block: Any) -> Any:
        ast = self._ast
        if block.procedureKind == ast.ProceduralBlockKind.Initial:  # its loops count with signed integers
            return ast.VisitAction.Skip
        events = self._found(block.body, ast.TimingControlKind.SignalEvent)
        if any(each.edge != ast.EdgeKind.None_ for each in events):
            for each in self._found(block.body, ast.ExpressionKind.Assignment):
                if not each.isNonBlocking:
                    self._fault(each, f"{_quoted(each)} races with other clocked blocks; it needs <=")
                elif variable := each.left.getSymbolReference():
                    self._assigned[variable].append(each.right)
        return ast.VisitAction.Advance

    def _literal(self, literal: Any) -> None:
        if literal.value.hasUnknown:
            self.unknowns.append((self._line(literal.sourceRange.start), "a constant has an X or a Z"))

    def _element(self, select: Any) -> None:
        self._index(select, select.selector, 0)

    def _part(self, select: Any) -> None:
        kinds = self._ast.RangeSelectionKind
        if select.selectionKind != kinds.Simple:
            direction = 1 if select.selectionKind == kinds.IndexedUp else -1
            self._index(select, select.left, direction * (select.type.bitWidth - 1))

    def _index(self, select: Any, index: Any, reach: int) -> None:
        """The selection goes from `index` to `index` + `reach`. slang has checked those at a constant index."""
        names = self._found(index, self._ast.ExpressionKind.NamedValue)
        if all(each.symbol.kind == self._ast.SymbolKind.Parameter for each in names):
            return
        array, values = select.value.type, 1 << index.type.bitWidth
        if index.type.isSigned:
            self._fault(
                select,
                f"the index of {_quoted(select)} is signed, so a negative one reads X, "
                "though Verilator takes it as unsigned",
            )
        # A memory's address may have spare values, which Verilator reads as X. It ignores spare bits.
        elif array.hasFixedRange and (
            values // 2 > max(array.fixedRange.upper, 1)
            if array.isUnpackedArray
            else reach < 0 or values - 1 + reach > array.fixedRange.upper
        ):
            self._fault(select, f"the index of {_quoted(select)} can pass the end, where it reads X")

    def _drivers(self, signal: Any, set_at_start: bool) -> None:
        ast, line = self._ast, self._line(signal.location)
        drivers = []
        for driver in self._analysis.getDrivers(signal):
            if getattr(driver.containingSymbol, "procedureKind", None) == ast.ProceduralBlockKind.Initial:
                set_at_start = True
            elif (
                signal.kind == ast.SymbolKind.Net
                or driver.containingSymbol.kind == ast.SymbolKind.ProceduralBlock
            ):
                drivers.append(driver)
        for a, b in combinations(drivers, 2):
            apart = signal.kind == ast.SymbolKind.Net or a.containingSymbol != b.containingSymbol
            if apart and a.bounds[0] <= b.bounds[1] and b.bounds[0] <= a.bounds[1]:
                self._fault(
                    max(a, b, key=lambda each: each.sourceRange.start.offset),
                    f"{signal.name} has two drivers",
                )
        if set_at_start or signal.type.isUnpackedArray or signal not in self._assigned:
            return
        values = [value for each in self._assigned[signal] for value in self._choices(each)]
        if all(
            signal in (name.symbol for name in self._found(each, ast.ExpressionKind.NamedValue))
            for each in values
        ):
            self.faults.append((line, f"{signal.name} has no power-up value and no reset, so it stays X"))
        elif not any(map(self._reads_memory, values)):
            self.unknowns.append((line, f"{signal.name} has no power-up value"))

    def _choices(self, value: Any) -> Iterator[Any]:
        """The values among which conditional operators choose."""
        if value.kind == self._ast.ExpressionKind.Conversion:
            yield from self._choices(value.operand)
        elif value.kind == self._ast.ExpressionKind.ConditionalOp:
            yield from (*self._choices(value.left), *self._choices(value.right))
        else:
            yield value

    def _reads_memory(self, value: Any) -> bool:
        return value.kind == self._ast.ExpressionKind.ElementSelect and value.value.type.isUnpackedArray


def _quoted(node: Any) -> str:
    return " ".join(re.sub(r"//.*", "", str(node.syntax)).split())
