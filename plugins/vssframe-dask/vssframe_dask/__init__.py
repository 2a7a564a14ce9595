"""Evaluate vssframe problems on a Dask cluster: ``minimize(..., executor=DaskExecutor())``."""

from vssframe_dask._executor import DaskExecutor

__all__ = ["DaskExecutor"]
