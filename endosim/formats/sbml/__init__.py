"""Reads and writes SBML, through libSBML."""

from endosim.formats.sbml.reader import read_sbml
from endosim.formats.sbml.writer import write_sbml

__all__ = ["read_sbml", "write_sbml"]
