"""From records to pictures, on a worker thread. Nothing here imports Qt."""
