"""Long strips and batches on Dask distributed. Needs the extra `cluster`."""

from gpusar.cluster.local import local_client
from gpusar.cluster.submission import focus, focus_many

__all__ = ["focus", "focus_many", "local_client"]
