"""From LLVM's instructions to machine code, and from that to a function in this process.

Numba's own compiler infers types and optimizes, which takes a second for a small kernel and a minute for a large one.
A kernel is straight-line arithmetic on doubles, and needs neither.
"""

import platform
from functools import cache

from llvmlite import binding, ir
from numba.core.registry import cpu_target

from contfish.kernels.operations import DOUBLE, INDEX

_LONGEST_OPTIMIZED = 4_000
"""Instructions. The time to schedule them and to allot their registers grows faster than their number."""


def new_kernel(name: str) -> ir.Function:
    """An empty `void name(int64, double *z, double *p, double *out)`, in a module of its own."""
    return ir.Function(ir.Module(), ir.FunctionType(ir.VoidType(), [INDEX, *[DOUBLE.as_pointer()] * 3]), name)


def machine_code(kernel: ir.Function) -> bytes:
    """An object file for this processor."""
    machine = _machine(optimized=max(len(block.instructions) for block in kernel.blocks) <= _LONGEST_OPTIMIZED)
    module = binding.parse_assembly(str(kernel.module))
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    return bytes(machine.emit_object(module))


def loaded(name: str, code: bytes) -> int:
    """The address of the function of this name in an object file. It stays valid until the process ends."""
    engine = _engine()
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return int(engine.get_function_address(name))


@cache
def processor() -> tuple[str, str, str]:
    """The system, the processor and its features, as numba compiles for them."""
    return tuple(cpu_target.target_context.codegen().magic_tuple())  # the context also registers C's functions


def _machine(optimized: bool) -> binding.TargetMachine:
    triple, name, features = processor()
    relocation = "static" if platform.machine().lower() in ("x86_64", "amd64") else "default"
    return binding.Target.from_triple(triple).create_target_machine(
        cpu=name, features=features, opt=2 * optimized, reloc=relocation, codemodel="jitdefault", jit=True
    )


@cache
def _engine() -> binding.ExecutionEngine:
    return binding.create_mcjit_compiler(binding.parse_assembly(""), _machine(optimized=False))
