"""Whole results on disk, in a format that every later release must open.

`folder` keeps a save whole, `contents` says which part of a result goes where, and `frames` and
`values` store tables and Python values exactly. docs/formats.md specifies the format. A change
that an earlier release would misread needs a new `VERSION`, and the old one must still load.
"""

from trafficeq.io.saved.contents import load, save

__all__ = ["load", "save"]
