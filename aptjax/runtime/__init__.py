"""How the work runs: compiling, the disk cache, chunks, threads and devices.

No other package asks which platform it is on.
"""
