"""Several people's tracks, each without the others. `process` does it for files, by `analysis` and then `cleaning`."""
