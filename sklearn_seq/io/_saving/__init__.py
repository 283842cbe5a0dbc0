"""Models to files and back.

`names` lists the classes that a file can hold, and `migrations` brings older files up to date.
"""

from sklearn_seq.io._saving.archive import load, save

__all__ = ["load", "save"]
