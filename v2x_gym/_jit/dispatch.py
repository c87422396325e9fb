"""Compile each kernel's code once. This file relies on numba's internals.

Left alone, numba makes machine code and a Python wrapper for every function, and optimises all
its callees again. Here a kernel is first a `Part`: LLVM code that other kernels can link. Only when
Python calls it does its `Entry` link the parts that it needs, and optimise them together.
"""

import contextlib
import functools
import gc
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import llvmlite.binding as llvm
from numba.core import compiler, types
from numba.core.bytecode import FunctionIdentity
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.environment import Environment
from numba.core.registry import CPUDispatcher
from numba.core.untyped_passes import ExtractByteCode

from v2x_gym._interrupts import keeping_interrupts
from v2x_gym._jit.cache import cached
from v2x_gym._jit.digests import cache_key
from v2x_gym._progress import compiling, paused_clock


class _Library(JITCodeLibrary):
    """One kernel's LLVM code, with the helpers of numba's that it uses."""

    owner: tuple["Entry", tuple[Any, ...]]
    callees: list["_Library"]

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager(opt=1)
                passes.run(function, builder)

    def finalize(self) -> None:
        linked = list(dict.fromkeys(self._linking_libraries))
        self.callees = [library for library in linked if isinstance(library, _Library)]
        ours = {function.name for function in self.get_defined_functions()}
        for library in linked:
            if library not in self.callees:
                self._final_module.link_in(library._get_module_for_linking(), preserve=True)
        # numba numbers its helpers in each process anew, so their names must not meet.
        for function in self.get_defined_functions():
            if function.name not in ours and function.name.startswith("_ZN"):
                function.linkage = "internal"
        self._finalized = True

    def with_callees(self) -> dict["_Library", None]:
        """It, and all that it calls in the end."""
        found = {self: None}
        for callee in self.callees:
            found |= callee.with_callees()
        return found


class _Program(JITCodeLibrary):
    """The machine code behind a call from Python."""

    exported: str
    effort: int
    """LLVM's level. The solvers gain little from the second, which takes a third longer."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        for function in self.get_defined_functions():
            if function.name != self.exported and function.name.startswith("_ZN"):
                function.linkage = "internal"
        passes, builder = self._codegen._module_pass_manager(opt=self.effort)
        passes.run(self._final_module, builder)


class _Pipeline(compiler.Compiler):
    """numba's own, but it ends in a `_Library`, and names a function alike in every process."""

    def __init__(self, key: str, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._key = key

    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.library = _Library(state.targetctx.codegen(), function.__qualname__)
        state.func_id = FunctionIdentity.from_function(function)
        state.func_id.unique_id = int(self._key[:12], 16)
        state.flags.no_compile = state.flags.no_cpython_wrapper = True
        state.flags.no_cfunc_wrapper = True
        ExtractByteCode().run_pass(state)
        state.lifted, state.lifted_from = (), None
        return self._compile_bytecode()


class _Dispatcher(CPUDispatcher):
    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(function, targetoptions=options | {"nopython": True})

    def compile(self, signature: Any) -> Any:
        arguments = tuple(map(_general, signature))
        if arguments not in self.overloads:
            with keeping_interrupts(), global_compiler_lock, paused_clock(), _without_gc():
                if arguments not in self.overloads:
                    self.targetctx.refresh()
                    target = self.targetctx.codegen().magic_tuple()
                    kind = type(self).__name__
                    key = cache_key(self.py_func, arguments, kind, self.targetoptions, target)
                    self._load(key, arguments)
        return self.overloads[arguments].entry_point

    def _load(self, key: str, arguments: tuple[Any, ...]) -> None:
        raise NotImplementedError


class Part(_Dispatcher):
    """A kernel as other kernels call it."""

    entry: "Entry"

    def _load(self, key: str, arguments: tuple[Any, ...]) -> None:
        bitcode, description, signature, callees = cached(key, lambda: self._lower(key, arguments))
        library = _Library(self.targetctx.codegen(), self.__qualname__)
        library._final_module, library._finalized = llvm.parse_bitcode(bitcode), True
        library.owner = self.entry, arguments
        library.callees = [callee.part.result(given).library for callee, given in callees]
        self.targetctx.insert_user_function(library, description, [library])
        self.overloads[arguments] = compiler.compile_result(
            entry_point=library, library=library, fndesc=description, signature=signature
        )

    def result(self, arguments: tuple[Any, ...]) -> Any:
        """numba's record of the compiled part."""
        self.compile(arguments)
        return self.overloads[tuple(map(_general, arguments))]

    def _lower(self, key: str, arguments: tuple[Any, ...]) -> tuple[Any, ...]:
        self._compiler.pipeline_class = functools.partial(_Pipeline, key)
        with compiling():
            result = self._compiler.compile(arguments, None)
        library, description = result.library, result.fndesc
        library.finalize()
        description.typemap = description.calltypes = None
        callees = [callee.owner for callee in library.callees]
        return library._final_module.as_bitcode(), description, result.signature, callees


class Entry(_Dispatcher):
    """A kernel as Python calls it. To other kernels it stands for its `Part`."""

    usable = True
    """Whether this version of numba has the internals that this file expects."""

    @functools.cached_property
    def part(self) -> Part:
        """The same kernel, for other kernels."""
        part = Part(self.py_func, self.targetoptions)
        part.entry = self
        return part

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self.part if Entry.usable else self)

    def __reduce__(self) -> str:
        return str(self.__qualname__)

    def _load(self, key: str, arguments: tuple[Any, ...]) -> None:
        try:
            if Entry.usable:
                stored = cached(key, lambda: self._link(arguments))
                self.add_overload(compiler.CompileResult._rebuild(self.targetctx, *stored))
                return
        except (AttributeError, TypeError) as error:
            Entry.usable = False
            warnings.warn(
                f"with this version of numba, kernels compile in every run: {error}", stacklevel=1
            )
        with compiling():
            CPUDispatcher.compile(self, arguments)

    def _link(self, arguments: tuple[Any, ...]) -> Any:
        part, context = self.part.result(arguments), self.targetctx.subtarget(enable_nrt=True)
        program = _Program(context.codegen(), self.__qualname__)
        program.enable_object_caching()
        program.effort = 2 if self.targetoptions.get("forceinline", True) else 1
        program.exported = part.fndesc.llvm_cpython_wrapper_name
        environment = Environment.from_fndesc(part.fndesc)
        with compiling(), context.push_code_library(program):
            for library in part.library.with_callees():
                program._final_module.link_in(library._final_module, preserve=True)
            context.create_cpython_wrapper(program, part.fndesc, environment, None, True)
            program.finalize()
        return part._replace(library=program, environment=environment, objectmode=False)._reduce()


def _general(argument: Any) -> Any:
    """Left alone, numba compiles a kernel again for each constant, and each size of integer."""
    argument = types.unliteral(argument)
    return types.int64 if argument in (types.int8, types.int16, types.int32) else argument


@contextlib.contextmanager
def _without_gc() -> Iterator[None]:
    """numba makes so many small objects that looking for garbage among them slows it down."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
