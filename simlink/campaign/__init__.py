"""Runs a scenario as units of work, on local processes or a Dask cluster, and keeps what is finished."""
