"""Turns LLVM assembly into machine code, keeps that in the cache, and loads it."""

import functools
import threading

from llvmlite import binding

from endosim.native import cache
from endosim.native.assembly import ENTRY_POINT

_LONG = 2_000
"""Past this many lines, code is not optimised: that takes far longer, and more than linear time."""

_lock = threading.Lock()
# Machine code is never unloaded, so an address stays good and each module is loaded once.
_addresses: dict[str, int] = {}


def entry_address(assembly: str) -> int:
    """The address of the module's `ENTRY_POINT`."""
    key = cache.digest(assembly, binding.get_process_triple())
    with _lock:
        if key not in _addresses:
            # All modules share one table of symbols.
            name = f"generated_{key[:24]}"
            if (code := cache.read_entry(key)) is None:
                code = _object_code(assembly.replace(ENTRY_POINT, name))
                cache.write_entry(key, code)
            engine = _engine()
            engine.add_object_file(binding.ObjectFileRef.from_data(code))
            engine.finalize_object()
            _addresses[key] = engine.get_function_address(name)
    return _addresses[key]


def _object_code(assembly: str) -> bytes:
    machine = _machine(0 if assembly.count("\n") > _LONG else 2)
    with binding.parse_assembly(assembly) as module:
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        module.verify()
        return machine.emit_object(module)


@functools.cache
def _engine() -> binding.ExecutionEngine:
    return binding.create_mcjit_compiler(binding.parse_assembly(""), _machine(0))


def _machine(optimisation: int) -> binding.TargetMachine:
    """For any processor of this architecture, with the settings that LLVM's loader needs."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(opt=optimisation, reloc=relocation, jit=True)
