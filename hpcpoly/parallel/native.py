"""Calls into Fortran libraries, in place and without copies: SciPy's BLAS and LAPACK, and ScaLAPACK."""

import ctypes
import logging
import os
import sys
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from hpcpoly.errors import InputError
from hpcpoly.parallel.team import Team

# Fortran's letters, for `fortran`. Every byte holds the letter, so the byte order does not matter. For each
# plain `int` constant that a kernel is called with, numba would compile it anew.
NO, TRANSPOSED, LOWER, VECTORS = (np.int32(ord(letter) * 0x01010101) for letter in "NTLV")


def lapack(name: str, *arguments: Any) -> int:
    """Call a LAPACK routine with all its arguments but the last, and return that one: `info`."""
    return _call(_scipy_routine("cython_lapack", name), arguments)


def blas(name: str, *arguments: Any) -> None:
    """Call a BLAS routine. An array stands for its first entry, so a view gives a submatrix."""
    _call(_scipy_routine("cython_blas", name), arguments)


def scalapack(name: str, *arguments: Any) -> int:
    """As `lapack`."""
    return _call(getattr(scalapack_library(), name + "_"), arguments)


def _fortran(_context: Any, name: Any, arguments: Any) -> Any:
    """In a kernel, `fortran("dgemm", (...))` is `blas` or `lapack`, for the routines that are linked below."""
    if not isinstance(name, types.StringLiteral):
        return None

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        pointers, info = [], cgutils.alloca_once_value(builder, ir.IntType(32)(0))
        for kind, value in zip(arguments, cgutils.unpack_tuple(builder, values[1]), strict=True):
            if isinstance(kind, types.Array):
                pointers.append(context.make_array(kind)(context, builder, value).data)
            else:
                wanted = types.float64 if isinstance(kind, types.Float) else types.int32
                pointers.append(cgutils.alloca_once_value(builder, context.cast(builder, value, kind, wanted)))
        pointers = [builder.bitcast(pointer, cgutils.voidptr_t) for pointer in (*pointers, info)]
        prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        builder.call(
            cgutils.get_or_insert_function(builder.module, prototype, f"hpcpoly_{name.literal_value}"), pointers
        )
        return builder.load(info)

    return types.int32(name, arguments), generate


fortran: Any = intrinsic(prefer_literal=True)(_fortran)


def precision(array: np.ndarray) -> str:
    return "s" if array.dtype == np.float32 else "d"


def scalapack_library() -> Any:
    """The ScaLAPACK that `HPCPOLY_SCALAPACK` names, or else this environment's; None if there is none."""
    return _scalapack_library(os.environ.get("HPCPOLY_SCALAPACK"))


def check_named_library(team: Team) -> None:
    """Collective. Refuse a named ScaLAPACK that does not load, unless there is one rank, which has no use for it."""
    try:
        with team.agreeing():
            if os.environ.get("HPCPOLY_SCALAPACK"):
                scalapack_library()
    except InputError as error:
        if team.size > 1:
            raise
        logging.getLogger("hpcpoly").warning("%s; a run on several ranks would be refused", error)


@cache
def _scalapack_library(named: str | None) -> Any:
    if named:
        try:
            return _load_scalapack(named)
        except (OSError, AttributeError) as error:
            raise InputError(f"HPCPOLY_SCALAPACK names {named}, which does not load as ScaLAPACK: {error}") from None
    # A system-wide build may belong to another MPI than mpi4py's, so it is used only when it is named.
    for suffix in ("so", "dylib"):
        with suppress(OSError, AttributeError):
            return _load_scalapack(str(Path(sys.prefix, "lib", f"libscalapack.{suffix}")))
    return None


def _load_scalapack(path: str) -> Any:
    library = ctypes.CDLL(path)
    for routine in ("pdsytrd_", "pssytrd_", "Csys2blacs_handle"):
        getattr(library, routine)
    return library


@cache
def _scipy_routine(module: str, name: str) -> Any:
    capsule = import_module(f"scipy.linalg.{module}").__pyx_capi__[name]
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    pointer_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    return ctypes.CFUNCTYPE(None)(pointer_of(capsule, name_of(capsule)))


def _call(routine: Any, arguments: tuple[Any, ...]) -> int:
    info = ctypes.c_int(0)
    # Fortran takes the length of each string as a hidden last argument.
    lengths = [ctypes.c_size_t(len(argument)) for argument in arguments if isinstance(argument, str)]
    routine(*map(_by_reference, arguments), ctypes.byref(info), *lengths)
    return info.value


def _by_reference(argument: Any) -> Any:
    if isinstance(argument, str):
        return ctypes.c_char_p(argument.encode())
    if isinstance(argument, np.ndarray):
        return ctypes.c_void_p(argument.ctypes.data)
    return ctypes.byref(ctypes.c_double(argument) if isinstance(argument, float) else ctypes.c_int(argument))


# Cached kernels find these by name, as their addresses differ from one process to the next.
for _module, _names in (("cython_blas", ("dgemm", "dsyrk")), ("cython_lapack", ("dpotrf", "dsyevd"))):
    for _name in _names:
        binding.add_symbol(f"hpcpoly_{_name}", ctypes.cast(_scipy_routine(_module, _name), ctypes.c_void_p).value)
