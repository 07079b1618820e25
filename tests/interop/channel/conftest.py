"""The two servers that these tests share."""

from rig import closed, rig, rigs

__all__ = ["closed", "rig", "rigs"]
