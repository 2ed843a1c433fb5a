"""Worker pools, which run a sweep's jobs: this process, local processes or a Dask cluster."""
