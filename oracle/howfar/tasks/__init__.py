"""What a build works with: tasks on threads or on Dask, budgets, and files to spill to."""
