"""The plan: a graph from (I, Q) to (I, Q) with its scale and delay, and its JSON form."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from itertools import pairwise
from numbers import Integral
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from vldpd.model.arrays import Complex, Integers, as_waveform
from vldpd.model.errors import InputError, suggestion
from vldpd.model.files import PathLike, format_document, read_document, write_files
from vldpd.model.plan import cost
from vldpd.model.plan.coefficients import CoefficientImage
from vldpd.model.plan.families import stored_family
from vldpd.model.plan.formats import Format
from vldpd.model.plan.graph import Graph, Node
from vldpd.model.plan.identity import plan_hash
from vldpd.model.plan.interpreter import Interpreter
from vldpd.model.plan.node import Operation
from vldpd.model.plan.operations import OPERATION_NAMES, OPERATIONS, Delay, Loadable, LoadableTable
from vldpd.model.plan.pipeline.estimate import Needs, lane_needs
from vldpd.model.plan.steady_state import steady_period

VERSION = 2  # version 1 had no operations for gain tables, slow envelopes or peak cancellation
REDUCTION_ROLE, REDUCED = "reduction", ("reduced_i", "reduced_q")
Commits = Mapping[int, CoefficientImage]  # by the first sample that each is in force for
Switches = Mapping[int, bool]


@dataclass(frozen=True, repr=False)
class Plan:
    """A predistorter in integer arithmetic: all that the bit-true model and the hardware are built from.

    Input and output words both span ±`full_scale` in the user's units. Output sample n + `delay` is the
    predistorted input sample n. A loadable core's graph has a third output, which is not 0 where a word saturates.
    With crest factor reduction a last output is not 0 where a peak is missed.
    """

    graph: Graph
    output_bits: int
    full_scale: float = 1.0
    delay: int = 0

    def __post_init__(self) -> None:
        inputs = self.graph.inputs
        if len(inputs) != 2 or inputs[0].format != inputs[1].format:
            raise ValueError("a plan has two inputs of one width, I and then Q")
        if len(self.graph.outputs) != 2 + self.reloadable + self.reduces_peaks:
            raise ValueError(
                "a plan has two outputs, I and then Q, and if loadable a third for saturation, and with crest "
                "factor reduction one more for missed peaks"
            )
        bank = self.graph.loadables
        if any((each.index, each.bits) != (index, bank[0].bits) for index, each in enumerate(bank)):
            raise ValueError("loadable coefficients have one width, and are numbered from 0 with no gap")
        if len({len(each.entries) for each in self.graph.loadable_tables}) > 1:
            raise ValueError("loadable tables have one size")
        if not 2 <= self.output_bits <= 64:
            raise ValueError("output_bits must be 2 to 64")
        if not 64 >= self.graph.multiplier[0] >= self.graph.multiplier[1] >= 8:
            raise ValueError("multiplier must be two widths of 8 to 64 bits, the wider first")
        for name in self.graph.outputs[:2]:
            word = self.graph[name].format
            if word.width > self.output_bits or word.fraction != self.output_bits - 1:
                raise ValueError(f"output {name!r} is not a {self.output_bits}-bit word in [-1, 1)")
        if not (math.isfinite(self.full_scale) and self.full_scale > 0 and 0 <= self.delay <= 1 << 20):
            raise ValueError("full_scale must be positive, and delay 0 to 1048576")

    def __repr__(self) -> str:
        return f"<Plan {self.digest[:16]}: {self.multipliers} multipliers, delay {self.delay}>"

    @property
    def input_bits(self) -> int:
        return self.graph.inputs[0].format.width

    @property
    def reloadable(self) -> bool:
        return self.graph.reloadable

    @cached_property
    def reduces_peaks(self) -> bool:
        """Whether crest factor reduction comes before the predistorter."""
        return set(REDUCED) <= {node.name for node in self.graph.nodes if node.role == REDUCTION_ROLE}

    @property
    def reduction_words(self) -> int:
        """How many words at the start of an image are the threshold and the switch of crest factor reduction."""
        return 2 * (self.reduces_peaks and self.reloadable)

    def bypassing(self, image: CoefficientImage) -> CoefficientImage:
        """`image` with no predistortion."""
        kept = image.words[: self.reduction_words]
        return replace(image, words=(*kept, *[0] * (len(image.words) - len(kept))))

    @property
    def predistorter_inputs(self) -> tuple[str, ...]:
        """The names of the nodes for I and Q."""
        return REDUCED if self.reduces_peaks else tuple(node.name for node in self.graph.inputs)

    @property
    def multiplications(self) -> int:
        """Real multiplications per sample, those by constants included."""
        return cost.multiplications(self.graph)

    @cached_property
    def multipliers(self) -> int:
        """Signed hardware multipliers of the shape `graph.multiplier`."""
        return cost.multipliers(self.graph)

    @cached_property
    def _needs(self) -> Needs:
        return lane_needs(self.graph)

    @property
    def luts(self) -> int:
        """LUTs of a one-lane core at the default clock, estimated without any tool, as the next two are."""
        return self._needs.luts

    @property
    def flip_flops(self) -> int:
        return self._needs.flip_flops

    @property
    def block_memories(self) -> int:
        return self._needs.block_memories

    @cached_property
    def digest(self) -> str:
        """SHA-256 of the plan's content, in hexadecimal."""
        return plan_hash(self, coefficients=True)

    @cached_property
    def structure_hash(self) -> str:
        """16 hexadecimal digits, which plans share if they differ only in their loadable coefficients."""
        return plan_hash(self, coefficients=False)[:16]

    @property
    def coefficients(self) -> CoefficientImage:
        """The coefficients that a loadable core uses after reset."""
        self.require_reloadable()
        return CoefficientImage(self.structure_hash, tuple(each.value for each in self.graph.loadables))

    def require_reloadable(self) -> None:
        if not self.reloadable:
            raise InputError(
                "this core's coefficients are frozen; design it with reloadable=True or --reloadable"
            )

    def check_image(self, image: CoefficientImage) -> None:
        """Raises InputError unless the core can load `image`."""
        self.require_reloadable()
        if not isinstance(image, CoefficientImage):
            raise InputError(
                f"expected a coefficient image, got {type(image).__name__}; read a file with load_coefficients"
            )
        bank, cure = self.graph.loadables, "fit one for this core with `refit`"
        if image.structure_hash != self.structure_hash:
            raise InputError(
                f"the image belongs to another core: its structure hash is {image.structure_hash}, "
                f"and this core's is {self.structure_hash}; {cure}"
            )
        if len(image.words) != len(bank):
            raise InputError(f"the image has {len(image.words)} words for {len(bank)} coefficients; {cure}")
        for each, word in zip(bank, image.words, strict=True):
            limits = Format.signed(each.bits, each.point)
            if not (isinstance(word, Integral) and limits.low <= int(word) <= limits.high):
                raise InputError(
                    f"word {each.index} of the image is {word!r}, which does not fit its {each.bits}-bit "
                    f"register; give a whole number from {limits.low} to {limits.high}"
                )

    def loaded(self, image: CoefficientImage) -> "Plan":
        """The same core, running `image` from reset."""
        self.check_image(image)
        words = tuple(map(int, image.words))

        def holding(operation: Operation) -> Operation:
            if isinstance(operation, LoadableTable):
                return replace(operation, entries=words[operation.index :][: len(operation.entries)])
            return (
                replace(operation, value=words[operation.index])
                if isinstance(operation, Loadable)
                else operation
            )

        nodes = (replace(node, operation=holding(node.operation)) for node in self.graph.nodes)
        return replace(self, graph=replace(self.graph, nodes=tuple(nodes)))

    def run(
        self, codes: ArrayLike, *, commits: Commits | None = None, bypass: Switches | None = None
    ) -> Integers:
        """The core's words for (n, 2) input words, from reset.

        For a loadable core, `commits` and `bypass` map a sample's index to the change that starts there.
        """
        return self._outputs(codes, commits or {}, bypass or {})[:, :2].astype(np.int64)

    def stream(self) -> Callable[[ArrayLike], Integers]:
        """A `run` that starts from reset, and in each call goes on where the last one ended."""
        model = Interpreter(self.graph)
        return lambda codes: model.run(self._checked(codes))[:, :2].astype(np.int64)

    def saturations(
        self, codes: ArrayLike, *, commits: Commits | None = None, bypass: Switches | None = None
    ) -> int:
        """What a loadable core's saturation counter holds after `run`."""
        self.require_reloadable()
        return int(np.count_nonzero(self._outputs(codes, commits or {}, bypass or {})[:, 2]))

    def _outputs(self, codes: ArrayLike, commits: Commits, bypass: Switches) -> Integers:
        model, words = Interpreter(self.graph), self._checked(codes)
        if not (commits or bypass):
            return model.run(words)
        self.require_reloadable()
        for at in (*commits, *bypass):
            if not isinstance(at, Integral) or at < 0:
                raise InputError(f"a change cannot come at sample {at!r}; give an index from 0")
        stretches = []
        for start, stop in pairwise([*sorted({0, *commits, *bypass}), len(words)]):
            if start in commits:
                self.check_image(commits[start])
                model.coefficients = commits[start].words
            model.bypassed = bool(bypass.get(start, model.bypassed))
            stretches.append(model.run(words[start:stop]))
        return np.concatenate(stretches)

    def apply(self, x: ArrayLike, *, loop: bool = False) -> Complex:
        """The predistorted waveform: bit-true, in the units of `x`, with the delay removed.

        The core starts from reset. With `loop`, `x` repeats for ever, and this is one period of the steady state.
        """
        if loop:
            return steady_period(self.apply, self.graph, self.delay, x)
        codes = np.concatenate([self.encode(x), np.zeros((self.delay, 2), np.int64)])
        return self.decode(self.run(codes)[self.delay :])

    def decode(self, words: Integers) -> Complex:
        return (words[:, 0] + 1j * words[:, 1]) * math.ldexp(self.full_scale, 1 - self.output_bits)

    def missed_peaks(self, codes: ArrayLike) -> int:
        """How many peaks crest factor reduction leaves in `run`, for want of a free pulse generator."""
        return int(np.count_nonzero(self._outputs(codes, {}, {})[:, -1])) if self.reduces_peaks else 0

    def reduced(self, x: ArrayLike, *, loop: bool = False) -> Complex:
        """The waveform after crest factor reduction alone, as `apply` gives it after both stages."""
        if not self.reduces_peaks:
            return as_waveform(x, "the waveform")
        if loop:
            return steady_period(self.reduced, self.graph, self.delay, x)
        nodes = tuple(n for n in self.graph.nodes if n.role == REDUCTION_ROLE or n in self.graph.inputs)
        node, delay = self.graph[REDUCED[0]], 0
        while node.operands:  # the first operands lead back along the signal's own path
            delay += node.operation.samples if isinstance(node.operation, Delay) else 0
            node = self.graph[node.operands[0]]
        words = Interpreter(replace(self.graph, nodes=nodes, outputs=REDUCED)).run(
            np.pad(self.encode(x), ((0, delay), (0, 0)))
        )
        return (words[delay:, 0] + 1j * words[delay:, 1]) * math.ldexp(self.full_scale, 1 - self.input_bits)

    def encode(self, x: ArrayLike) -> Integers:
        """The nearest (n, 2) input words for a waveform, saturated at full scale."""
        x = as_waveform(x, "the waveform")
        top = 2.0 ** (self.input_bits - 1)
        rails = np.stack([x.real, x.imag], axis=1) / self.full_scale
        return np.rint(np.clip(rails * top, -top, np.floor(np.nextafter(top, 0)))).astype(np.int64)

    def _checked(self, codes: ArrayLike) -> Integers:
        array = np.asarray(codes)
        if array.ndim != 2 or array.shape[1] != 2 or array.dtype.kind not in "iu":
            raise InputError(
                f"expected (n, 2) integer words, got {array.dtype} of shape {array.shape}; "
                "use plan.apply for complex samples"
            )
        limits = self.graph.inputs[0].format
        if array.size and not limits.low <= int(array.min()) <= int(array.max()) <= limits.high:
            raise InputError(
                f"input words span {array.min()} to {array.max()}, beyond {self.input_bits} bits; "
                f"keep them within {limits.low} to {limits.high}"
            )
        return array

    def to_json(self) -> str:
        body = {
            "full_scale": float(self.full_scale),
            "delay": self.delay,
            "output_bits": self.output_bits,
            "multiplier": list(self.graph.multiplier),
            "outputs": list(self.graph.outputs),
            "nodes": [_record(node) for node in self.graph.nodes],
        }
        return format_document("plan", VERSION, body)

    def save(self, path: PathLike) -> None:
        write_files({Path(path): self.to_json()})


def _format_record(word: Format) -> dict[str, Any]:
    return {"width": word.width, "fraction": word.fraction, "range": [word.low, word.high]}


def _record(node: Node) -> dict[str, Any]:
    head = {"name": node.name, "role": node.role, "op": OPERATION_NAMES[type(node.operation)]}
    return head | {"operands": list(node.operands)} | asdict(node.operation) | _format_record(node.format)


@dataclass(frozen=True)
class _StoredNode:
    name: str
    role: str
    op: str
    operands: list[str]
    width: int
    fraction: int
    range: list[int]


@dataclass(frozen=True)
class _StoredPlan:
    full_scale: float
    delay: int
    output_bits: int
    outputs: tuple[str, ...]
    nodes: list[dict[str, Any]]
    multiplier: tuple[int, int] = (18, 18)


def _read_node(record: dict[str, Any], earlier: dict[str, Node]) -> Node:
    stored = msgspec.convert(record, _StoredNode)
    if stored.op not in OPERATIONS:
        raise ValueError(f"unknown operation {stored.op!r}, {suggestion(stored.op, OPERATIONS)}")
    if stored.name in earlier:
        raise ValueError("its name is used twice")
    if missing := [name for name in stored.operands if name not in earlier]:
        raise ValueError(f"its operand {missing[0]!r} is not defined above it")
    operation = msgspec.convert(record, OPERATIONS[stored.op])
    if unknown := record.keys() - {field.name for field in fields(stored) + fields(operation)}:
        raise ValueError(f"unknown key {min(unknown)!r}")
    node = Node.of(stored.name, stored.role, operation, [earlier[name] for name in stored.operands])
    derived = _format_record(node.format)
    if any(record[key] != value for key, value in derived.items()):
        raise ValueError(f"its stated format is not the one that its operands give, {derived}")
    return node


def load_plan(path: PathLike) -> Plan:
    """Read `plan.json`, or the one in a folder, and check every node of it."""
    path = Path(path) / "plan.json" if Path(path).is_dir() else Path(path)
    document = read_document(path, "plan", VERSION)
    nodes: dict[str, Node] = {}
    where = ""
    try:
        stored = msgspec.convert(document, _StoredPlan)
        for record in stored.nodes:
            where = f"node {record.get('name')!r}: "
            node = _read_node(record, nodes)
            nodes[node.name] = node
        where = ""
        if missing := [name for name in stored.outputs if name not in nodes]:
            raise ValueError(f"output {missing[0]!r} is not a node")
        graph = Graph(tuple(nodes.values()), stored.outputs, stored_family(stored.multiplier))
        return Plan(graph, stored.output_bits, stored.full_scale, stored.delay)
    except (ValueError, msgspec.ValidationError) as error:
        raise InputError(f"{path}: {where}{error}; restore the file, or run `vldpd quantize` again") from None
