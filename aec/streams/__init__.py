"""Moving samples between programs, threads and clocks: sample types, queues, and what watches over them."""
