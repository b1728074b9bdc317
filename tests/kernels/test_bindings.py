"""What crosses from Python is checked, and the stubs say what there is."""

import ast
import threading
from pathlib import Path

import numpy as np
import pytest

from lpmodel import kernels
from lpmodel.kernels import dense, norms, solvers, sparse

A = np.arange(12.0).reshape(4, 3)
x = np.ones(3)


def public(owner):
    return {name for name in vars(owner) if not name.startswith("_")}


def declared(body):
    functions = {node.name for node in body if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    values = {node.target.id for node in body if isinstance(node, ast.AnnAssign) and node.value is None}
    return functions - {"__init__"} | values


@pytest.mark.parametrize("stub", sorted(Path(kernels.__file__).parent.glob("*.pyi")), ids=lambda path: path.stem)
def test_each_stub_lists_what_its_module_has(stub):
    module, body = getattr(kernels, stub.stem), ast.parse(stub.read_text(encoding="utf-8")).body
    assert declared(body) == public(module)
    for node in body:
        if isinstance(node, ast.ClassDef):
            assert declared(node.body) == public(getattr(module, node.name))
        elif isinstance(node, ast.FunctionDef):
            signature = getattr(module, node.name).__nb_signature__[0][0]
            assert signature.count(": ") == len(node.args.posonlyargs), node.name


@pytest.mark.parametrize(
    "arguments",
    [
        (A.astype(np.float32), x, np.empty(4)),
        (A.astype(np.int64), x, np.empty(4)),
        (A.astype(A.dtype.newbyteorder()), x, np.empty(4)),
        (A.tolist(), x, np.empty(4)),
        (A, x[None], np.empty(4)),
        (A, x, np.empty(8)[::2]),
        (A, x, np.broadcast_to(np.empty(4), 4)),
    ],
    ids=["single", "integer", "swapped", "list", "two axes", "strided output", "read-only output"],
)
def test_an_array_of_the_wrong_kind_is_refused(arguments):
    with pytest.raises(TypeError):
        dense.times(*arguments)


@pytest.mark.parametrize(("columns", "rows"), [(2, 4), (3, 3), (3, 5)])
def test_shapes_must_agree(columns, rows):
    with pytest.raises(ValueError, match="shapes do not agree"):
        dense.times(A, np.ones(columns), np.empty(rows))


def test_row_starts_must_stay_within_the_entries():
    with pytest.raises(ValueError, match="CSR"):
        sparse.times((np.array([0, 2]), np.array([0]), np.ones(1), 1), np.ones(1), np.empty(1))


def test_an_input_may_have_any_layout():
    unaligned = np.zeros(25, np.uint8)[1:].view(float)
    unaligned[:] = 1
    for matrix, vector in [(np.asfortranarray(A), np.ones(6)[::-2]), (A[:, ::-1], unaligned)]:
        dense.times(matrix, vector, out := np.empty(4))
        assert out.tolist() == [3, 12, 21, 30]
    assert norms.largest(np.broadcast_to(-2.0, 5)) == 2


def pivot(should_stop):
    none = np.zeros(0)
    penalties = solvers.Penalties(np.zeros((0, 0)), none, (np.zeros((0, 3)), none, none, none))
    pieces = A, np.ones(4), -np.ones(4), np.ones(4)
    return solvers.minimise_pieces(pieces, penalties, 1e-16, should_stop, np.zeros(3), np.empty(4))


def test_pivoting_stops_when_it_is_told_to_and_passes_an_interrupt_on():
    def interrupt():
        raise KeyboardInterrupt

    assert (pivot(lambda: False), pivot(lambda: True)) == (True, False)
    with pytest.raises(KeyboardInterrupt):
        pivot(interrupt)


def test_other_threads_run_while_a_kernel_does():
    values, halfway = np.full(5_000_000, 4.0), False
    for _ in range(20):
        values[:] = 4
        worker = threading.Thread(target=norms.raise_to, args=(values, 0.3))
        worker.start()
        while worker.is_alive() and not halfway:
            halfway = values[0] != 4 and values[-1] == 4
        worker.join()
        if halfway:
            break
    assert halfway
