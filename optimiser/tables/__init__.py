"""Any file as a typed table: formats, headers, numbers, dates and durations. It knows nothing of queues."""
