"""Moving samples between programs, threads and clocks: sample types, queues and the resampler."""
