"""Functions that only kernels call. They are optimised and assembled once, within each kernel.

Numba would also do both for each by itself, and again for each that calls it, which is about half
of the time that a model takes to compile.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class OnlyLinked(Compiler):
    """For numba's `pipeline_class`."""

    def define_pipelines(self) -> Any:
        state = self.state
        state.library = _Unassembled(state.targetctx.codegen(), state.func_id.func_qualname)
        return super().define_pipelines()


class _Unassembled(JITCodeLibrary):
    _codegen: Any

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        return _WithNoMachineCode(self._codegen)


class _WithNoMachineCode:
    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, environment: object) -> None:
        """There is no address to write it to."""
