"""The observer of Ping, Lee and Shim, with algorithms EST and DET."""
