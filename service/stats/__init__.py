"""The statistics, in NumPy and SciPy. Nothing here knows of databases, files or queues."""
