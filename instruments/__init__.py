"""What answers queries: the simulator, the NI-DAQ driver and a virtual NI card."""
