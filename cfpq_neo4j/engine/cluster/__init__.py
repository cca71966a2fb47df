"""Evaluates slices of sources on a Dask cluster. Dask itself is imported only once one is named."""

from .executor import Cluster
