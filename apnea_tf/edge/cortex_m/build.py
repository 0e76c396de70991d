"""Compiles the library and its harness, for the emulated Cortex-M4 or for this machine."""

import os
import shlex
import shutil
import subprocess
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from apnea_tf.edge.cortex_m.plan import Plan, plan_build
from apnea_tf.edge.cortex_m.sources import LIBRARY, write_sources
from apnea_tf.errors import InputError
from apnea_tf.locations import EXPORT
from apnea_tf.outputs import Output, check_replaceable
from apnea_tf.scoring.bundle import Bundle

HARNESS = EXPORT / "cortex_m" / "harness"
SANITIZERS = ("-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all")

_GCC, _SIZE, _QEMU = "arm-none-eabi-gcc", "arm-none-eabi-size", "qemu-system-arm"
# Without contraction into fused multiply-adds, every target computes the same floats.
C_FLAGS = (
    *("-std=c99", "-O2", "-ffp-contract=off", "-fno-math-errno"),
    *("-Wall", "-Wextra", "-Wpedantic", "-Wshadow", "-Wdouble-promotion", "-Werror"),
)
_CHIP = (
    *("-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"),
    *("-ffunction-sections", "-fdata-sections", "--specs=nano.specs"),
)
_LINK = ("-nostartfiles", "-Wl,--gc-sections", "-T", str(HARNESS / "mps2_an386.ld"))
_EMULATOR = (
    *(_QEMU, "-M", "mps2-an386", "-display", "none", "-monitor", "none", "-serial", "none"),
    *("-nic", "none", "-semihosting", "-icount", "shift=0", "-kernel"),
)
_PUSHES = ("sample", "beat", "silence", "sensor")
_API = (
    "apnea_init",
    "apnea_finish",
    "apnea_on_event",
    "apnea_summarize",
    *(f"apnea_push_{name}" for name in _PUSHES),
)


@dataclass(frozen=True)
class Program:
    """A built harness. The sizes are of the library alone, and are known for the chip only.

    Attributes:
        flash_bytes: Code, constants and what it takes from the C library.
        static_bytes: RAM that is neither the detector's state nor stack.
        plan: The inputs and networks that it was built with.
    """

    command: tuple[str, ...]
    flash_bytes: int = 0
    static_bytes: int = 0
    plan: Plan = field(kw_only=True)


def missing_packages() -> list[str]:
    """The Debian packages that `build_image` and its program need and that are not installed."""
    missing = [] if shutil.which(_GCC) else ["gcc-arm-none-eabi"]
    # The compiler prints a bare name for a file that it cannot find.
    if missing or not Path(_run(_GCC, "-print-file-name=rdimon.specs").strip()).is_absolute():
        missing.append("libnewlib-arm-none-eabi")
    return missing if shutil.which(_QEMU) else [*missing, "qemu-system-arm"]


def build_image(
    bundle: Bundle, folder: Path, inputs: Collection[str] | None = None, flags: Sequence[str] = ()
) -> Program:
    """Cross-compile in `folder`, for QEMU's mps2-an386. `inputs` is as for `write_sources`."""
    plan = plan_build(bundle, inputs)
    if missing := missing_packages():
        raise InputError(
            "the Arm compiler or the emulator is missing; on Debian or Ubuntu: "
            f"sudo apt-get install {' '.join(missing)}"
        )
    folder = folder.resolve()
    sources = _library(folder)
    objects = [source.with_suffix(".o") for source in sources]
    alone, image = folder / "detector.elf", folder / "image.elf"
    check_replaceable(folder / "apnea_model.c", Output.C_SOURCE, *objects, alone, image)
    write_sources(bundle, folder, inputs)
    _run(_GCC, *C_FLAGS, *_CHIP, *flags, "-c", *sources, cwd=folder)

    roots = [f"-Wl,--require-defined={name}" for name in _API]
    _run(_GCC, *_CHIP, *_LINK, f"-Wl,--entry={_API[0]}", *roots, *objects, "-o", alone)
    text, data, bss = map(int, _run(_SIZE, alone).splitlines()[1].split()[:3])

    harness = ("-I", folder, HARNESS / "main.c", HARNESS / "mps2_an386.c", "--specs=rdimon.specs")
    _run(_GCC, *C_FLAGS, *_CHIP, *_LINK, "-Wl,--entry=reset", *harness, *objects, "-o", image)
    return Program((*_EMULATOR, str(image)), text + data, data + bss, plan=plan)


def build_host(
    bundle: Bundle, folder: Path, flags: Sequence[str] = (), inputs: Collection[str] | None = None
) -> Program:
    """Compile in `folder` with this machine's compiler, which `CC` may name. `CFLAGS` come last."""
    compiler = shlex.split(os.environ.get("CC") or "cc")
    if not shutil.which(compiler[0]):
        raise InputError(f"{compiler[0]}: no such C compiler; on Debian or Ubuntu, install gcc")
    folder = folder.resolve()
    write_sources(bundle, folder, inputs)
    sources = [*_library(folder), HARNESS / "main.c", HARNESS / "host.c"]
    program = folder / "harness"
    flags = [*flags, *shlex.split(os.environ.get("CFLAGS", ""))]
    _run(*compiler, *C_FLAGS, *flags, "-I", folder, *sources, "-lm", "-o", program)
    return Program((str(program),), plan=plan_build(bundle, inputs))


def _library(folder: Path) -> list[Path]:
    return [folder / path.name for path in sorted(LIBRARY.glob("*.c"))] + [folder / "apnea_model.c"]


def _run(*command: str | Path, cwd: Path | None = None) -> str:
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stderr}")
    return done.stdout
