"""Flattens submodels with libSBML, in a process of its own because odd files can crash it.

As a script it takes a file's path as its argument and the text as input. It prints the flat text,
or else exits with libSBML's reason. So it imports nothing of endosim.
"""

import subprocess
import sys
from pathlib import Path

_HAS_REASON = 3
_NOTICES = range(1090104, 1090112)
"""libSBML's numbers for messages that only announce a failure, or a package that it left out."""


def flattened(path: Path, text: str) -> str:
    """An element `x` of the submodel `sub` gets the id `sub__x`. A ValueError gives the reason."""
    command = [sys.executable, "-P", __file__, str(path.resolve())]
    done = subprocess.run(command, input=text.encode(), capture_output=True, check=False)
    output = done.stdout.decode(errors="replace")
    if done.returncode == _HAS_REASON:
        raise ValueError(" ".join(output.split())[-400:])
    if done.returncode:
        raise ValueError("libSBML crashed. Validate each file, and give it the prefix comp:.")
    return output


def _main() -> int:
    import libsbml

    document = libsbml.readSBMLFromString(sys.stdin.buffer.read().decode())
    document.setLocationURI(f"file:{sys.argv[1]}")
    options = libsbml.ConversionProperties()
    options.addOption("flatten comp", True)
    options.addOption("performValidation", False)
    has_failed = document.convert(options) != libsbml.LIBSBML_OPERATION_SUCCESS
    # A reference that leads nowhere gets no more than a warning.
    reasons = [
        error.getMessage().strip().splitlines()[-1]
        for error in map(document.getError, range(document.getNumErrors()))
        if error.getPackage() == "comp" and error.getErrorId() not in _NOTICES
    ]
    if has_failed or reasons:
        sys.stdout.buffer.write([*reasons, "Validate the file."][0].encode())
        return _HAS_REASON
    sys.stdout.buffer.write(libsbml.writeSBMLToString(document).encode())
    return 0


if __name__ == "__main__":
    sys.exit(_main())
