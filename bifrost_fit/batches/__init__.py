"""Many fits at once: jobs, lanes, checkpoints and Dask."""
