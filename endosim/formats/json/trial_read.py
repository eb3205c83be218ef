"""The child process of `effort`: reads a model from standard input, under a time limit."""

import contextlib
import json
import sys

from endosim.formats.json.effort import Watchdog
from endosim.formats.json.json_text import ModelFileError
from endosim.formats.json.model_reader import ModelReader

if __name__ == "__main__":
    reserve, data = json.load(sys.stdin)
    # The parent meets the same fault, and reports it.
    with contextlib.suppress(ModelFileError):
        ModelReader(watchdog=Watchdog(reserve)).model(data)
