"""Tables larger than memory. Only `registration` may be imported without dask."""
