"""The names that a dataset's `transform.py` may import."""

from medallion_lake.errors import LakeError
from runtime.transforms.parameters import Context

__all__ = ["Context", "LakeError"]
